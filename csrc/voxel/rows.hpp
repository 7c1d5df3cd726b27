// The compressed rows of a voxel store, and reading them. docs/file-layouts.md gives the layout.
//
// Columns are cut into tiles of 1,024 blocks of 16. A row has a segment for each tile that it touches: a word
// for each block in use, with its bit mask and its place, then the values; or the values alone if the tile is
// full. That costs little on speckled and on dense rows alike, and a block is one vector instruction. Tiles
// are as wide as a core's cache allows, since each segment costs some mispredicted branches.
//
// The bytes come from a file, so unlike other kernels these check them, and throw std::domain_error.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>
#include <stdexcept>

#include "common/types.hpp"

namespace neurograph {

using i32 = std::int32_t;

constexpr i64 kBlock = 16, kTileBlocks = 1024, kTile = kBlock * kTileBlocks;
constexpr int kTileShift = 14;

template <class T>
T load(const u8* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

// Row r is the 4-byte words offsets[r] .. offsets[r + 1] - 1 of `data`, which has kBlock more at its end.
struct Stored {
  const u8* data = nullptr;
  In<i64> offsets;
  i64 columns = 0;

  i64 tiles() const { return (columns + kTile - 1) / kTile; }
  i64 words(i64 row) const { return offsets[row + 1] - offsets[row]; }
};

struct Segment {
  i64 tile, blocks, count;  // No blocks: the tile is full.
  const u8 *heads, *values;

  u32 mask(i64 block) const { return load<u32>(heads + 4 * block) & 0xffff; }
  i64 place(i64 block) const { return (load<u32>(heads + 4 * block) >> 16) % kTileBlocks * kBlock; }
  // Whoever walks the values checks that the masks lead no further than this, and at last exactly here.
  const u8* end() const { return values + 4 * count; }
};

[[noreturn]] inline void damaged() { throw std::domain_error("a compressed row is damaged"); }

class Row {
 public:
  Row(const Stored& matrix, i64 row)
      : data_(matrix.data + 4 * matrix.offsets[row]), words_(matrix.words(row)), columns_(matrix.columns) {
    size_ = words_ ? load<u32>(data_) : 0;
    if (words_ && 1 + 2 * size_ > words_) damaged();
  }

  i64 size() const { return size_; }
  i64 tile(i64 i) const { return load<u32>(data_ + 4 + 8 * i) >> kTileShift; }

  // The first segment whose tile is at least this one.
  i64 find(i64 wanted) const {
    i64 low = 0, high = std::min(size_, wanted);
    while (low < high) {
      const i64 middle = (low + high) / 2;
      const bool before = tile(middle) < wanted;
      low = before ? middle + 1 : low, high = before ? high : middle;
    }
    return low;
  }

  Segment operator[](i64 i) const {
    const i64 blocks = load<u32>(data_ + 4 + 8 * i) % kTile, first = start(i), last = start(i + 1);
    const i64 width = std::min(kTile, columns_ - tile(i) * kTile), count = last - first - blocks;
    if (width <= 0 || count < blocks || last > words_ || (!blocks && count != width)) damaged();
    return {tile(i), blocks, count, data_ + 4 * first, data_ + 4 * (first + blocks)};
  }

  // Calls body(column, value) for the entries of a segment.
  template <class Body>
  void visit(const Segment& segment, Body body) const {
    const i64 first = segment.tile * kTile;
    const u8* value = segment.values;
    if (!segment.blocks)
      for (i64 k = 0; k < segment.count; ++k, value += 4) body(first + k, load<float>(value));
    for (i64 b = 0; b < segment.blocks; ++b) {
      const i64 base = first + segment.place(b);
      u32 mask = segment.mask(b);
      if (value > segment.end() || base + std::bit_width(mask) > columns_) damaged();
      for (; mask; mask &= mask - 1, value += 4) body(base + std::countr_zero(mask), load<float>(value));
    }
    if (value != segment.end()) damaged();
  }

 private:
  i64 start(i64 i) const { return i ? load<u32>(data_ + 8 * i) : 1 + 2 * size_; }

  const u8* data_;
  i64 words_, columns_, size_;
};

}  // namespace neurograph
