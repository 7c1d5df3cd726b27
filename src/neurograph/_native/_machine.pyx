cdef extern from "common/simd.hpp" nogil:
    int c_best_path "neurograph::best_path"()
    const char* NEUROGRAPH_MPI_FAMILY


def best_path():
    return c_best_path()


def mpi_family():
    return NEUROGRAPH_MPI_FAMILY.decode()
