// A set of node ids that answers with one bit per id.
#pragma once

#include <algorithm>
#include <bit>
#include <vector>

#include "common/types.hpp"

namespace neurograph {

class IdSet {
 public:
  // The ids ascend, are at least one, and outlive the set.
  explicit IdSet(In<i64> ids)
      : ids_(ids),
        low_(ids.front()),
        span_(ids.back() - low_ + 1),
        bits_(std::bit_ceil(std::clamp<u64>(span_, 64, std::max<u64>(1 << 20, 16 * ids.size())))),
        filter_(bits_ / 64) {
    for (i64 id : ids) filter_[((id - low_) & (bits_ - 1)) / 64] |= u64{1} << ((id - low_) % 64);
  }

  // The bits are folded when the ids span too much; a set bit then only means "look it up".
  bool contains(i64 id) const {
    const u64 k = static_cast<u64>(id) - low_;
    if (!((filter_[(k & (bits_ - 1)) / 64] >> (k % 64)) & (k < span_))) return false;
    return span_ <= bits_ || std::ranges::binary_search(ids_, id);
  }

 private:
  In<i64> ids_;
  u64 low_, span_, bits_;
  std::vector<u64> filter_;
};

}  // namespace neurograph
