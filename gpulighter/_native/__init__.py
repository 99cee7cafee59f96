"""Turns the plain-Python CPU kernels into cached machine code and calls it without the GIL.

numba compiles them in a child process (`compiler`), once per source version and CPU model.
Later runs only load the object file (`loader`), which saves them numba's start-up of about a second.
"""
