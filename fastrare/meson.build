py = import('python').find_installation(pure: false)

py.extension_module(
  '_binding',
  '_core/_binding.pyx',
  include_directories: '_core',
  cython_args: ['-I', meson.current_source_dir() / '_core'],
  dependencies: core,
  subdir: 'fastrare/_core',
  install: true,
)

# Only Python source is copied: a used checkout also holds caches, and perhaps an old extension.
list_other_files = '''
import pathlib, sys
package = pathlib.Path(sys.argv[1])
for path in package.rglob("*"):
    if path.is_file() and path.suffix not in (".py", ".pyi", ".typed"):
        print(path.relative_to(package))
'''
other_files = run_command(py, '-c', list_other_files, meson.current_source_dir(), check: true)

install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: other_files.stdout().strip().split('\n'),
)
