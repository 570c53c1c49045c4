"""Board descriptions, cross compilers, the CMake project and its images."""
