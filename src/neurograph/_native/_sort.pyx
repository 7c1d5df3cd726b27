from libcpp cimport bool
from libcpp.vector cimport vector

from neurograph._native.spans cimport Id, In, Out, i64, index, index_out, items, to_array, u32

cdef extern from "edges/sort.hpp" namespace "neurograph" nogil:
    void group_by_key(In[u32], i64, i64, Out[i64], vector[i64]&, vector[i64]&, int) except +
    void group_by_key(In[i64], i64, i64, Out[i64], vector[i64]&, vector[i64]&, int) except +
    bool sort_within_runs(In[u32], In[i64], Out[i64], int) except +
    bool sort_within_runs(In[i64], In[i64], Out[i64], int) except +


def group(const Id[::1] keys, i64 low, i64 high, i64[::1] order, int threads):
    cdef vector[i64] distinct, offsets
    with nogil:
        group_by_key(items(&keys[0], keys.shape[0]), low, high, index_out(order), distinct, offsets, threads)
    return to_array(distinct), to_array(offsets)


def within_runs(const Id[::1] keys, const i64[::1] offsets, i64[::1] order, int threads):
    cdef bool moved
    with nogil:
        moved = sort_within_runs(items(&keys[0], keys.shape[0]), index(offsets), index_out(order), threads)
    return moved
