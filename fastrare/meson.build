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

install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: [
    'meson.build',
    '_core/_binding.pyx',
    '_core/_structs.pxi',
    '_core/fastrare_h.pxd',
  ],
)
