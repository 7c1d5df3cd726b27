# Buffers as the spans that the kernels take, and their vectors as arrays.

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.module cimport PyImport_GetModuleDict
from libc.stdint cimport int64_t as i64, uint8_t as u8, uint32_t as u32
from libc.string cimport memcpy
from libcpp.vector cimport vector

cdef extern from "common/types.hpp" namespace "neurograph" nogil:
    cdef cppclass In[T]:
        In()
        In(const T*, size_t)
    cdef cppclass Out[T]:
        Out()
        Out(T*, size_t)
    # Cython cannot specialise a template on a fused type, so such calls are declared once for each id type.
    In[u32] items "neurograph::In<neurograph::u32>"(const u32*, size_t)
    In[i64] items "neurograph::In<neurograph::i64>"(const i64*, size_t)
    Out[u32] items_out "neurograph::Out<neurograph::u32>"(u32*, size_t)
    Out[i64] items_out "neurograph::Out<neurograph::i64>"(i64*, size_t)

ctypedef fused Id:
    u32
    i64

cdef inline In[i64] index(const i64[::1] a) noexcept nogil:
    return In[i64](&a[0], a.shape[0])

cdef inline Out[i64] index_out(i64[::1] a) noexcept nogil:
    return Out[i64](&a[0], a.shape[0])

cdef inline In[u8] memory(const u8[::1] a) noexcept nogil:
    return In[u8](&a[0], a.shape[0])

cdef inline Out[u8] memory_out(u8[::1] a) noexcept nogil:
    return Out[u8](&a[0], a.shape[0])

# Single-cell queries call this often enough for an import statement or a typed view to show.
cdef inline object to_array(const vector[i64]& values):
    cdef Py_buffer buffer
    array = (<dict>PyImport_GetModuleDict())["numpy"].empty(values.size(), "=i8")
    if values.size():
        PyObject_GetBuffer(array, &buffer, PyBUF_WRITABLE)
        memcpy(buffer.buf, values.data(), buffer.len)
        PyBuffer_Release(&buffer)
    return array
