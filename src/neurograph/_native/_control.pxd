from libcpp cimport bool
from libcpp.atomic cimport atomic

from neurograph._native.spans cimport i64

cdef extern from "common/control.hpp" nogil:
    cdef cppclass CControl "neurograph::Control":
        atomic[bool] stop
        atomic[i64] done

cdef class Control:
    cdef CControl c
