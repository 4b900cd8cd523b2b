"""The mathematics: compiled kernels over arrays. Nothing here knows Beam, Redis or files."""
