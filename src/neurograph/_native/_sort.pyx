from libcpp.vector cimport vector

from neurograph._native.spans cimport Id, In, Out, i64, index, index_out, items, to_array, u8, u32

cdef extern from "edges/sort.hpp" namespace "neurograph" nogil:
    void group_by_key(In[u32], i64, i64, Out[i64], vector[i64]&, vector[i64]&, int) except +
    void group_by_key(In[i64], i64, i64, Out[i64], vector[i64]&, vector[i64]&, int) except +
    cdef struct MovedColumn:
        const u8* source "from"
        u8* to
        i64 width
    vector[i64] sort_by_dense_key(In[u32], i64, i64, const vector[MovedColumn]&, int) except +
    vector[i64] sort_by_dense_key(In[i64], i64, i64, const vector[MovedColumn]&, int) except +
    void sort_within_runs(In[u32], In[i64], const vector[MovedColumn]&, int, int) except +
    void sort_within_runs(In[i64], In[i64], const vector[MovedColumn]&, int, int) except +


def group(const Id[::1] keys, i64 low, i64 high, i64[::1] order, int threads):
    cdef vector[i64] distinct, offsets
    with nogil:
        group_by_key(items(&keys[0], keys.shape[0]), low, high, index_out(order), distinct, offsets, threads)
    return to_array(distinct), to_array(offsets)


cdef vector[MovedColumn] moves(list columns, list outs, i64 rows) except *:
    cdef vector[MovedColumn] moved
    cdef const u8[::1] column
    cdef u8[::1] out
    for column, out in zip(columns, outs):
        moved.push_back(MovedColumn(&column[0], &out[0], column.shape[0] // rows))
    return moved


def by_dense_key(const Id[::1] keys, i64 low, i64 high, list columns, list outs, int threads):
    cdef vector[MovedColumn] moved = moves(columns, outs, keys.shape[0])
    cdef vector[i64] ends
    with nogil:
        ends = sort_by_dense_key(items(&keys[0], keys.shape[0]), low, high, moved, threads)
    return to_array(ends)


def within_runs(const Id[::1] keys, const i64[::1] offsets, list columns, list outs, int threads, int path):
    cdef vector[MovedColumn] moved = moves(columns, outs, keys.shape[0])
    with nogil:
        sort_within_runs(items(&keys[0], keys.shape[0]), index(offsets), moved, threads, path)
