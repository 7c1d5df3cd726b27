// Compresses rows into the form of rows.hpp. Zeros are left out.
//
// Needs: columns within the matrix. Throws std::overflow_error for a value that is not a finite float.
// Unsorted entries are put in order through a bitmap of the columns, which is quicker than sorting them.
#pragma once

#include <cmath>
#include <vector>

#include "voxel/rows.hpp"

namespace neurograph {

// Rows back to back, with the words and the values in each.
struct Encoded {
  std::vector<u32> words;
  std::vector<i64> lengths, counts;
  std::vector<float> peaks;  // The largest magnitude in a row; negated if the row has a negative value.
};

class Encoder {
 public:
  Encoder(i64 columns, Encoded& out) : columns_(columns), out_(out) {}

  // The columns of a row must ascend.
  void push(i64 column, float value) {
    if (value == 0) return;
    if (column >> kTileShift != tile_) begin_tile(column >> kTileShift);
    const i64 block = column / kBlock;
    const bool fresh = block != block_;
    blocks_ += fresh, block_ = block;
    head_ = (fresh ? static_cast<u32>(block % kTileBlocks) << 16 : head_) | 1u << (column % kBlock);
    heads_[blocks_ - 1] = head_;
    values_[count_++] = value;
  }

  void end_row();

 private:
  void begin_tile(i64 tile);

  i64 columns_, tile_ = -1, block_ = -1, blocks_ = 0, count_ = 0, total_ = 0;
  u32 head_ = 0, peak_ = 0, signs_ = 0, heads_[kTileBlocks];
  float values_[kTile];
  std::vector<u32> directory_, body_;
  Encoded& out_;
};

// Stored column c is column order[c] of the `n` dense rows.
std::vector<Encoded> encode_dense(In<float> values, i64 n, In<i64> order, int threads);

// Column c is stored as slots[c]; repeats are summed. Without slots, a row's columns ascend and are kept.
std::vector<Encoded> encode_sparse(In<i64> offsets, In<u32> columns, In<float> values, In<u32> slots,
                                   i64 n_columns, int threads);

}  // namespace neurograph
