#include "edges/dbs.hpp"

namespace neurograph {

i64 decode_blocks(In<i64> block_index, In<i64> block_pointer, In<i64> row_pointer, Out<i64> targets,
                  Out<i64> offsets) {
  i64 kept = 0;
  offsets[0] = 0;
  for (i64 b = 0; b < std::ssize(block_index); ++b) {
    for (i64 row = block_pointer[b]; row < block_pointer[b + 1]; ++row) {
      if (row_pointer[row + 1] == row_pointer[row]) continue;
      targets[kept] = block_index[b] + (row - block_pointer[b]);
      offsets[++kept] = row_pointer[row + 1];
    }
  }
  return kept;
}

std::vector<i64> encode_blocks(In<i64> targets, In<i64> offsets, i64 most) {
  std::vector<i64> firsts;
  for (i64 row = 0; row < std::ssize(targets); ++row)
    if (row == 0 || targets[row] != targets[row - 1] + 1 || offsets[row] - offsets[firsts.back()] > most)
      firsts.push_back(row);
  return firsts;
}

}  // namespace neurograph
