"""The functions of `fastrare.plot`."""
