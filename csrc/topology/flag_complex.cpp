#include "topology/flag_complex.hpp"

#include <algorithm>
#include <bit>
#include <memory>
#include <mutex>
#include <utility>

#include "common/simd.hpp"

namespace neurograph {
namespace {

constexpr i64 kLargestMatrix = 4096;  // Candidates; their matrix has 2 MiB.
using Slot = std::uint16_t;

// A visitor is told of each simplex below max_dim once: extend(prefix, dim, count, each), where `dim` is that
// of its `count` extensions, and each(f) calls f with the last vertex of every one.
template <class Visitor>
class Walker {
 public:
  Walker(const Walk& walk, Control& control, Visitor& visitor)
      : walk_(walk), control_(control), visitor_(visitor), slots_(walk.graph.rows()) {}

  void from_root(u32 root) {
    if (walk_.max_dim == 0) return;
    prefix_.assign(1, root);
    by_lists(walk_.graph[root], 1);
  }

 private:
  void by_lists(In<u32> candidates, i64 dim) {
    const i64 n = std::ssize(candidates);
    visitor_.extend(prefix_.data(), dim, n, [&](auto f) { std::ranges::for_each(candidates, f); });
    if (dim == walk_.max_dim || n == 0) return;
    prefix_.resize(dim + std::min(n, kLargestMatrix) + 1);
    if (n <= kLargestMatrix) return on_path(walk_.path, [&] { by_matrix(candidates, dim); });
    std::vector<u32> common;
    for (u32 vertex : candidates) {
      if (control_.stopped()) return;
      In<u32> few = walk_.graph[vertex], many = candidates;
      if (few.size() > many.size()) std::swap(few, many);
      common.clear();
      if (few.size() * 16 > many.size())
        std::ranges::set_intersection(few, many, std::back_inserter(common));
      else
        std::ranges::copy_if(few, std::back_inserter(common),
                             [&](u32 v) { return std::ranges::binary_search(many, v); });
      prefix_[dim] = vertex;
      by_lists(common, dim + 1);
    }
  }

  // Row a of the matrix has bit b if there is an edge from candidate a to candidate b.
  void fill_matrix(In<u32> candidates, i64 words) {
    const i64 n = std::ssize(candidates);
    matrix_.assign(n * words, 0);
    hits_.resize(n + 1);
    for (i64 a = 0; a < n; ++a) slots_[candidates[a]] = static_cast<Slot>(a + 1);
    const Slot* slots = slots_.data();
    Slot* hits = hits_.data();
    for (i64 a = 0; a < n; ++a) {
      const In<u32> row = walk_.graph[candidates[a]];
      i64 found = 0;
      if (std::ssize(row) > 32 * n) {
        for (i64 b = 0; b < n; ++b)
          if (std::ranges::binary_search(row, candidates[b])) hits[found++] = static_cast<Slot>(b + 1);
      } else {
#pragma GCC unroll 8
        for (u32 vertex : row) {  // Without a branch, which would be mispredicted.
          const Slot slot = slots[vertex];
          hits[found] = slot;
          found += slot != 0;
        }
      }
      u64* bits = &matrix_[a * words];
      for (i64 h = 0; h < found; ++h) bits[(hits[h] - 1) / 64] |= u64{1} << ((hits[h] - 1) % 64);
    }
    for (u32 vertex : candidates) slots_[vertex] = 0;
  }

  void by_matrix(In<u32> candidates, i64 dim) {
    const i64 n = std::ssize(candidates), words = (n + 63) / 64;
    if (words <= 2) return descend(candidates, dim, std::integral_constant<i64, 2>{});
    if (words <= 4) return descend(candidates, dim, std::integral_constant<i64, 4>{});
    descend(candidates, dim, words);
  }

  // Depth first without recursion, so that all of it is compiled for the vector path in use.
  template <class Words>
  void descend(In<u32> candidates, i64 first_dim, Words words) {
    const i64 n = std::ssize(candidates);
    fill_matrix(candidates, words);
    sets_.resize((n + 2) * words);
    waiting_.resize(std::max<std::size_t>(waiting_.size(), 2 * n + 2));
    ends_.resize(n + 2);
    // Each depth has its set of candidates, and a stack of those that it has yet to try.
    u64* set = sets_.data();
    std::fill_n(set, i64{words}, ~u64{0});
    i64 top = 0, depth = 0;
    for (i64 a = n; a-- > 0;) waiting_[top++] = static_cast<Slot>(a);
    ends_[0] = 0;
    while (top > 0 && !control_.stopped()) {
      while (top == ends_[depth]) --depth, set -= words;
      const i64 a = waiting_[--top], dim = first_dim + depth + 1;
      const u64* row = &matrix_[a * words];
      u64* next = set + words;
      i64 count = 0;
      for (i64 w = 0; w < words; ++w) count += std::popcount(next[w] = set[w] & row[w]);
      prefix_[dim - 1] = candidates[a];
      visitor_.extend(prefix_.data(), dim, count, [&](auto f) {
        for (i64 w = 0; w < words; ++w)
          for (u64 bits = next[w]; bits; bits &= bits - 1) f(candidates[w * 64 + std::countr_zero(bits)]);
      });
      // A lone extension has none of its own, which only a visitor that numbers simplices must hear of.
      if (count < (Visitor::kNumbers ? 1 : 2) || dim == walk_.max_dim) continue;
      if (std::ssize(waiting_) < top + count) waiting_.resize(2 * (top + count));
      ends_[++depth] = top;
      set = next;
      for (i64 w = 0, at = top += count; w < words; ++w)
        for (u64 bits = next[w]; bits; bits &= bits - 1)
          waiting_[--at] = static_cast<Slot>(w * 64 + std::countr_zero(bits));
    }
  }

  const Walk& walk_;
  Control& control_;
  Visitor& visitor_;
  std::vector<u32> prefix_;
  std::vector<Slot> slots_, hits_, waiting_;  // A vertex's slot is its position among the candidates, from 1.
  std::vector<u64> matrix_, sets_;
  std::vector<i64> ends_;
};

// Each thread gets a visitor from make(). Around each root it calls visitor.begin(r) and visitor.end(r).
template <class Make>
void walk_roots(const Walk& walk, Control& control, Make make) {
  share_dynamically(std::ssize(walk.roots), 4, walk.threads, control, [&] {
    auto visitor = std::make_shared<decltype(make())>(make());
    return [&walk, visitor, walker = Walker(walk, control, *visitor)](i64 begin, i64 end) mutable {
      for (i64 r = begin; r < end; ++r) {
        visitor->begin(r);
        walker.from_root(static_cast<u32>(walk.roots[r]));
        visitor->end(r);
      }
    };
  });
}

struct Counter {
  static constexpr bool kNumbers = false;
  std::vector<std::vector<i64>>& by_root;
  std::vector<i64> counts = {};

  void begin(i64) {
    counts.assign(16, 0);
    counts[0] = 1;
  }
  void extend(const u32*, i64 dim, i64 count, auto) {
    if (dim == std::ssize(counts)) counts.push_back(0);
    counts[dim] += count;
  }
  void end(i64 r) { by_root[r].assign(counts.begin(), std::ranges::find(counts, 0)); }
};

// Counts in a table of its own, in which a root touches few vertices, and adds those to the shared one.
struct Participation {
  static constexpr bool kNumbers = false;
  const Walk& walk;
  Out<i64> shared;
  std::mutex& lock;
  std::vector<i64> table = std::vector<i64>(shared.size());

  i64& at(u32 vertex, i64 dim) { return table[vertex * (walk.max_dim + 1) + dim]; }
  void begin(i64 r) { ++at(static_cast<u32>(walk.roots[r]), 0); }
  void extend(const u32* prefix, i64 dim, i64 count, auto each) {
    if (count == 0) return;
    for (i64 k = 0; k < dim; ++k) at(prefix[k], dim) += count;
    each([&](u32 vertex) { ++at(vertex, dim); });
  }
  void end(i64 r) {
    const std::scoped_lock guard(lock);
    auto hand_over = [&](i64 vertex) {
      for (i64 i = vertex * (walk.max_dim + 1); i < (vertex + 1) * (walk.max_dim + 1); ++i)
        shared[i] += std::exchange(table[i], 0);
    };
    hand_over(walk.roots[r]);
    std::ranges::for_each(walk.graph[walk.roots[r]], hand_over);
  }
};

struct Builder {
  static constexpr bool kNumbers = true;
  const Walk& walk;
  In<i64> starts;
  const std::vector<Level>& levels;
  std::vector<i64> written = {}, extended = {};

  void begin(i64 r) {
    const In<i64> own = starts.subspan(r * (walk.max_dim + 1), walk.max_dim + 1);
    written.assign(own.begin(), own.end());
    extended = written;
    levels[0].last[written[0]] = static_cast<u32>(walk.roots[r]);
  }
  void extend(const u32*, i64 dim, i64 count, auto each) {
    levels[dim - 1].first_child[extended[dim - 1]++] = static_cast<u32>(written[dim]);
    u32* last = levels[dim].last + written[dim];
    each([&](u32 vertex) { *last++ = vertex; });
    written[dim] += count;
  }
  void end(i64) {}
};

}  // namespace

std::vector<std::vector<i64>> count_simplices(const Walk& walk, Control& control) {
  std::vector<std::vector<i64>> by_root(walk.roots.size());
  walk_roots(walk, control, [&] { return Counter{by_root}; });
  return by_root;
}

void count_participation(const Walk& walk, Out<i64> table, Control& control) {
  std::mutex lock;
  walk_roots(walk, control, [&] { return Participation{walk, table, lock}; });
}

void build_levels(const Walk& walk, In<i64> starts, const std::vector<Level>& levels, Control& control) {
  walk_roots(walk, control, [&] { return Builder{walk, starts, levels}; });
}

}  // namespace neurograph
