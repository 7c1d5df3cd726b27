from neurograph._native.spans cimport In, Out, i64, index, memory, memory_out, u8

cdef extern from "edges/file_rows.hpp" namespace "neurograph" nogil:
    cdef cppclass FileColumn:
        int descriptor
        In[i64] addresses
        i64 chunk_rows
        i64 width
    int read_file_rows(const FileColumn&, In[i64], In[i64], Out[u8], int) except +
    void c_unshuffle "neurograph::unshuffle"(In[u8], i64, Out[u8])


def read_rows(int descriptor, const i64[::1] addresses, i64 chunk_rows, i64 width,
              const i64[::1] starts, const i64[::1] counts, u8[::1] out, int threads):
    cdef FileColumn column
    column.descriptor, column.addresses = descriptor, index(addresses)
    column.chunk_rows, column.width = chunk_rows, width
    with nogil:
        status = read_file_rows(column, index(starts), index(counts), memory_out(out), threads)
    return status


def unshuffle(const u8[::1] shuffled, i64 item_bytes, u8[::1] out):
    with nogil:
        c_unshuffle(memory(shuffled), item_bytes, memory_out(out))
