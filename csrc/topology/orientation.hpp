// Directions on the pairs of a skeleton, and the number of simplices that contain one edge.
//
// Such a simplex is the edge and some common neighbours of its ends, each before, between or after them. So
// only that neighbourhood is searched, and once it has at most 64 members, in single words.
#pragma once

#include <bit>

#include "topology/skeleton.hpp"

namespace neurograph {

class Orientation {
 public:
  // `ways` is changed in place. Simplices are counted up to dimension `top`.
  Orientation(const Skeleton& skeleton, Out<u8> ways, i64 top, const Control& control)
      : skeleton_(skeleton),
        ways_(ways),
        top_(top),
        control_(control),
        words_(skeleton.vertices() <= 2048 ? (skeleton.vertices() + 63) / 64 : 0),
        out_(words_ * skeleton.vertices()),
        in_(out_.size()),
        lists_(top + 2) {
    for (u32 pair = 0; pair < ways.size() && words_; ++pair) set(pair, ways[pair]);
  }

  void set(u32 pair, u8 ways) {
    ways_[pair] = ways;
    if (!words_) return;
    const auto [a, b] = skeleton_.pairs[pair];
    auto put = [&](std::vector<u64>& matrix, u32 row, u32 column, bool value) {
      u64& word = matrix[row * words_ + column / 64];
      word = (word & ~(u64{1} << column % 64)) | u64{value} << column % 64;
    };
    put(out_, a, b, ways & forward);
    put(in_, b, a, ways & forward);
    put(out_, b, a, ways & backward);
    put(in_, a, b, ways & backward);
  }

  // Adds `sign` to counts[d] for each d-simplex, from d = 2, that has the edge u -> v or would have it.
  void count_around(u32 u, u32 v, i64 sign, Out<i64> counts) {
    sign_ = sign;
    counts_ = counts.data();
    auto& members = lists_[2];
    members.clear();
    words_ ? members_by_matrix(u, v, members) : members_by_search(u, v, members);
    extend(2);
  }

 private:
  struct Member {
    u32 vertex, place;  // Before the edge (0), between its ends (1) or after it (2). Lists ascend by place.
  };

  u8 ways_from(u32 a, u32 b) const {
    const i64 pair = skeleton_.find(a, b);
    return pair < 0 ? u8{0} : a < b ? ways_[pair] : reversed(ways_[pair]);
  }

  bool has(u32 a, u32 b) const {
    return words_ ? out_[a * words_ + b / 64] >> b % 64 & 1 : ways_from(a, b) & forward;
  }

  void members_by_matrix(u32 u, u32 v, std::vector<Member>& members) const {
    for (u32 place = 0; place < 3; ++place) {
      const u64 *of_u = &(place > 0 ? out_ : in_)[u * words_], *of_v = &(place > 1 ? out_ : in_)[v * words_];
      for (u32 k = 0; k < words_; ++k)
        for (u64 word = of_u[k] & of_v[k]; word; word &= word - 1)
          members.push_back({64 * k + std::countr_zero(word), place});
    }
  }

  void members_by_search(u32 u, u32 v, std::vector<Member>& members) const {
    const bool from_u = skeleton_.neighbours(u).size() < skeleton_.neighbours(v).size();
    for (u32 w : skeleton_.neighbours(from_u ? u : v)) {
      if (skeleton_.find(from_u ? v : u, w) < 0) continue;
      const u8 of_u = ways_from(u, w), of_v = ways_from(v, w);
      if (of_u & backward && of_v & backward) members.push_back({w, 0});
      if (of_u & forward && of_v & backward) members.push_back({w, 1});
      if (of_u & forward && of_v & forward) members.push_back({w, 2});
    }
    std::ranges::sort(members, {}, &Member::place);
  }

  // Each of lists_[dim] makes a simplex of that dimension.
  void extend(i64 dim) {
    const auto& members = lists_[dim];
    const u64 n = members.size();
    counts_[dim] += sign_ * static_cast<i64>(n);
    if (dim == top_ || n < 2) return;
    for (u64 k = 0, first = 0; k < n && !control_.stopped(); ++k) {
      if (members[k].place != members[first].place) first = k;
      if (n <= 64) {
        u64 word = 0;
        for (u64 l = first; l < n; ++l) word |= u64{has(members[k].vertex, members[l].vertex)} << l;
        follows_[k] = word;
      } else {
        lists_[dim + 1].clear();
        for (u64 l = first; l < n; ++l)
          if (has(members[k].vertex, members[l].vertex)) lists_[dim + 1].push_back(members[l]);
        extend(dim + 1);
      }
    }
    for (u64 k = 0; k < n && n <= 64; ++k)
      if (follows_[k]) extend_word(follows_[k], dim + 1);
  }

  void extend_word(u64 members, i64 dim) {
    if (control_.stopped()) return;
    i64 found = 0;
    for (u64 rest = members; rest; rest &= rest - 1, ++found)
      if (const u64 next = members & follows_[std::countr_zero(rest)]; next && dim < top_)
        extend_word(next, dim + 1);
    counts_[dim] += sign_ * found;
  }

  const Skeleton& skeleton_;
  Out<u8> ways_;
  i64 top_;
  const Control& control_;
  u64 words_;  // In a row of the bit matrices, which only small graphs have.
  std::vector<u64> out_, in_;
  std::vector<std::vector<Member>> lists_;
  std::array<u64, 64> follows_{};
  i64 sign_ = 0, *counts_ = nullptr;
};

}  // namespace neurograph
