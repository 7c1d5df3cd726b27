"""The MPI calls that carry bulk data. Import this through `mpi.load`, which checks the library first."""

from libc.stdint cimport uintptr_t
from libcpp.vector cimport vector
from mpi4py cimport libmpi as C
from mpi4py.MPI cimport Comm

from neurograph._native.spans cimport i64, u8

cdef extern from "edges/ranges.hpp" namespace "neurograph" nogil:
    cdef cppclass RangeCursor:
        RangeCursor()
        RangeCursor(const i64*, const i64*)
        void pack(const u8*, i64, i64, u8*)
        void unpack(const u8*, i64, i64, u8*)
        void copy(const u8*, i64, i64, RangeCursor, u8*)
        void advance(i64)


def world_handle():
    """MPI_COMM_WORLD of the library linked here, or None if that library is not initialised."""
    cdef int initialised = 0
    C.MPI_Initialized(&initialised)
    return <uintptr_t>C.MPI_COMM_WORLD if initialised else None


cdef class Side:
    """The sending or the receiving half of an exchange: columns, and for each rank a list of their ranges."""

    cdef object alive
    cdef vector[u8*] columns
    cdef vector[RangeCursor] cursors
    cdef vector[i64] left
    cdef vector[int] sizes, places
    cdef u8* buffer

    def __init__(self, list columns, const i64[::1] starts, const i64[::1] counts, const i64[::1] firsts,
                 const i64[::1] rows, u8[::1] buffer):
        cdef const u8[::1] column
        cdef Py_ssize_t rank
        self.alive = (columns, starts, counts, buffer)
        self.buffer = &buffer[0]
        for column in columns:
            self.columns.push_back(<u8*>&column[0])
        for rank in range(rows.shape[0]):
            self.cursors.push_back(RangeCursor(&starts[firsts[rank]], &counts[firsts[rank]]))
            self.left.push_back(rows[rank])
        self.sizes.resize(rows.shape[0])
        self.places.resize(rows.shape[0])

    cdef void plan(self, int me, i64 rounds, i64 row_bytes) noexcept nogil:
        cdef int rank, place = 0
        for rank in range(<int>self.left.size()):
            self.sizes[rank] = 0 if rank == me else <int>((self.left[rank] + rounds - 1) // rounds * row_bytes)
            self.places[rank] = place
            place += self.sizes[rank]

    cdef void move(self, const i64[::1] widths, i64 row_bytes, bint packing) noexcept nogil:
        cdef size_t rank, c
        cdef i64 rows
        cdef u8* at = self.buffer
        for rank in range(self.left.size()):
            rows = self.sizes[rank] // row_bytes
            for c in range(self.columns.size()):
                if packing:
                    self.cursors[rank].pack(self.columns[c], widths[c], rows, at)
                else:
                    self.cursors[rank].unpack(at, widths[c], rows, self.columns[c])
                at += rows * widths[c]
            self.cursors[rank].advance(rows)
            self.left[rank] -= rows


def exchange(Comm comm, Side send, Side receive, const i64[::1] widths, i64 rounds):
    """Collective. The rows between any two ranks are spread evenly over the rounds. Returns MPI's status."""
    cdef int me = comm.Get_rank(), status = C.MPI_SUCCESS
    cdef i64 row_bytes = 0
    cdef Py_ssize_t c
    with nogil:
        for c in range(widths.shape[0]):
            row_bytes += widths[c]
            send.cursors[me].copy(send.columns[c], widths[c], send.left[me], receive.cursors[me], receive.columns[c])
        while rounds > 0:
            send.plan(me, rounds, row_bytes)
            receive.plan(me, rounds, row_bytes)
            send.move(widths, row_bytes, True)
            status = C.MPI_Alltoallv(send.buffer, send.sizes.data(), send.places.data(), C.MPI_BYTE,
                                     receive.buffer, receive.sizes.data(), receive.places.data(), C.MPI_BYTE,
                                     comm.ob_mpi)
            if status != C.MPI_SUCCESS:
                break
            receive.move(widths, row_bytes, False)
            rounds -= 1
    return status


def broadcast(Comm comm, u8[::1] buffer, int root, i64 most):
    """Collective. In place, in messages of at most `most` bytes. Returns MPI's status."""
    cdef int status = C.MPI_SUCCESS
    cdef i64 at = 0
    with nogil:
        while at < buffer.shape[0] and status == C.MPI_SUCCESS:
            status = C.MPI_Bcast(&buffer[at], <int>min(most, buffer.shape[0] - at), C.MPI_BYTE, root, comm.ob_mpi)
            at += most
    return status
