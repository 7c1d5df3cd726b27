// Lists of numbers, back to back: the rows of a sparse Boolean matrix.
#pragma once

#include "common/types.hpp"

namespace neurograph {

struct Relation {
  i64 first = 0;  // Rows before this one are empty, and have no offsets.
  In<i64> offsets;
  In<u32> items;

  i64 rows() const { return first + std::ssize(offsets) - 1; }

  In<u32> operator[](i64 row) const {
    if (row < first) return {};
    return {items.data() + offsets[row - first], items.data() + offsets[row - first + 1]};
  }
};

}  // namespace neurograph
