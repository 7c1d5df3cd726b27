#include "topology/near.hpp"

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "common/simd.hpp"

namespace neurograph {
namespace {

// A second level of bits tells which words are in use, so that a short row among many nodes is cheap.
class Row {
 public:
  explicit Row(const Factors& factors)
      : factors_(factors),
        bits_(factors.total / 64 + 1),
        used_(bits_.size() / 64 + 1),
        few_nodes_(bits_.size() <= 1024) {}

  // Calls take(first simplex, bits) for each word of the row of a node, in ascending order.
  template <class Take>
  void visit(i64 node, Take take) {
    const u32 simplex = static_cast<u32>(factors_.low + node);
    for (waiting_.assign(1, simplex); !waiting_.empty();) {
      const u32 from = waiting_.back();
      waiting_.pop_back();
      for (u32 to : factors_.inclusion[from]) {
        if (to < factors_.low || bits_[to / 64] >> to % 64 & 1) continue;
        add(to);
        waiting_.push_back(to);
      }
    }
    for (u32 shared : factors_.own[simplex]) {
      const In<u32> row = factors_.others[shared];
      if (few_nodes_ && row.size() > 8) {
        u64* bits = bits_.data();
        for (u32 to : row) bits[to / 64] |= u64{1} << to % 64;
        mark_all_ = true;
      } else {
        for (u32 to : row) add(to);
      }
    }
    bits_[simplex / 64] &= ~(u64{1} << simplex % 64);
    if (std::exchange(mark_all_, false)) {
      for (std::size_t word = 0; word < bits_.size(); ++word)
        if (bits_[word]) take(word * 64, std::exchange(bits_[word], 0));
      for (u32 block : blocks_) used_[block] = 0;
    } else {
      std::ranges::sort(blocks_);
      for (u32 block : blocks_) {
        for (u64 words = std::exchange(used_[block], 0); words; words &= words - 1) {
          const i64 word = i64{block} * 64 + std::countr_zero(words);
          take(word * 64, std::exchange(bits_[word], 0));
        }
      }
    }
    blocks_.clear();
  }

 private:
  void add(u32 simplex) {
    bits_[simplex / 64] |= u64{1} << simplex % 64;
    u64& used = used_[simplex / 4096];
    if (!used) blocks_.push_back(simplex / 4096);
    used |= u64{1} << simplex / 64 % 64;
  }

  const Factors& factors_;
  std::vector<u64> bits_, used_;
  std::vector<u32> blocks_, waiting_;
  const bool few_nodes_;  // Then scanning all words is cheaper than tracking them for a long row.
  bool mark_all_ = false;
};

template <class Each>
void for_rows(const Factors& factors, i64 n, int threads, int path, Control& control, Each each) {
  share_dynamically(n, 128, threads, control, [&] {
    return [&, row = Row(factors)](i64 begin, i64 end) mutable {
      on_path(path, [&] {
        for (i64 r = begin; r < end && !control.stopped(); ++r) each(row, r);
      });
    };
  });
}

}  // namespace

void count_near(const Factors& factors, In<i64> nodes, Out<i64> counts, int threads, int path,
                Control& control) {
  for_rows(factors, std::ssize(nodes), threads, path, control, [&](Row& row, i64 r) {
    i64 count = 0;
    row.visit(nodes[r], [&](i64, u64 bits) { count += std::popcount(bits); });
    counts[r] = count;
  });
}

void list_near(const Factors& factors, i64 first, In<i64> offsets, Out<u32> out, int threads, int path,
               Control& control) {
  for_rows(factors, std::ssize(offsets) - 1, threads, path, control, [&](Row& row, i64 r) {
    u32* to = out.data() + offsets[r];
    row.visit(first + r, [&](i64 base, u64 bits) {
      for (base -= factors.low; bits; bits &= bits - 1)
        *to++ = static_cast<u32>(base + std::countr_zero(bits));
    });
  });
}

}  // namespace neurograph
