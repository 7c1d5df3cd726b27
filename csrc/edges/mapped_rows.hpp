// Gathers scattered rows from a column that lies uncompressed in a file, through a memory map.
//
// Needs: ranges within the column, and an output of their size. Fast because a row costs one cache miss
// instead of one system call, and the misses overlap.
#pragma once

#include "edges/file_rows.hpp"

namespace neurograph {

class MappedColumn {
 public:
  MappedColumn() = default;
  MappedColumn(const MappedColumn&) = delete;
  MappedColumn& operator=(const MappedColumn&) = delete;
  ~MappedColumn();

  // Maps the column's part of the file. The descriptor may be closed afterwards.
  void map(const FileColumn& column, int descriptor);

  // Returns false, having done nothing, if nothing is mapped or the file has shrunk.
  bool gather(const FileColumn& column, In<i64> starts, In<i64> counts, Out<u8> out, int threads) const;

 private:
  u8* memory_ = nullptr;
  i64 first_ = 0, end_ = 0;  // File addresses.
};

}  // namespace neurograph
