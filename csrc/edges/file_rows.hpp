// Reads ranges of rows from a column that lies uncompressed in a file, in chunks of equal size.
//
// Needs: ranges within the column, and an output of their size. Fast because long ranges go from the
// kernel straight into the result, on several threads, and short neighbours share one system call.
#pragma once

#include "common/types.hpp"

namespace neurograph {

struct FileColumn {
  int descriptor;
  In<i64> addresses;  // Of each chunk.
  i64 chunk_rows;
  i64 width;  // Of a row, in bytes.
};

// Returns 0, an errno, or -1 if the file ends too early.
int read_file_rows(const FileColumn& column, In<i64> starts, In<i64> counts, Out<u8> out, int threads);

// Has the file system set aside a stretch of a file, without changing its size. Returns 0 or an errno.
int reserve_space(int descriptor, i64 address, i64 bytes);

// Undoes HDF5's shuffle filter, which stores the first bytes of all items, then the second, and so on.
void unshuffle(In<u8> shuffled, i64 item_bytes, Out<u8> out);

}  // namespace neurograph
