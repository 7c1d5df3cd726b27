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

// The bits of `value` that `mask` selects, moved together. Some processors with AVX2 are slow at PEXT.
inline u64 extract(u64 value, u64 mask, [[maybe_unused]] int path) {
  u64 packed = 0;
#if defined(__x86_64__)
  if (path == kAvx512) {
    asm volatile("pext %2, %1, %0" : "=r"(packed) : "r"(value), "r"(mask));
    return packed;
  }
#endif
  for (u64 bits = value & mask; bits; bits &= bits - 1)
    packed |= u64{1} << std::popcount(mask & ((bits & -bits) - 1));
  return packed;
}

// A visitor is told of each simplex below max_dim once: extend(prefix, dim, count, each), where `dim` is that
// of its `count` extensions, and each(f) calls f with the last vertex of every one. One that only counts may
// be told of many at once.
template <class Visitor>
class Walker {
 public:
  Walker(const Walk& walk, Control& control, Visitor& visitor)
      : walk_(walk),
        control_(control),
        visitor_(visitor),
        flags_(walk.graph.rows()),
        slots_(walk.graph.rows()) {}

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
    for (i64 a = 0; a < n; ++a) slots_[candidates[a]] = static_cast<Slot>(a), flags_[candidates[a]] = 1;
    const u8* flags = flags_.data();
    for (i64 a = 0; a < n; ++a) {
      const In<u32> row = walk_.graph[candidates[a]];
      auto set = [bits = &matrix_[a * words]](u64 b) { bits[b / 64] |= u64{1} << b % 64; };
      if (a + 1 < n) prefetch(walk_.graph[candidates[a + 1]]);
      if (std::ssize(row) > 32 * n) {
        for (i64 b = 0; b < n; ++b)
          if (std::ranges::binary_search(row, candidates[b])) set(b);
        continue;
      }
      // Few vertices are candidates, so they are first found without a branch or a store.
      const u32* vertex = row.data();
      for (i64 left = std::ssize(row); left > 0; left -= 64, vertex += 64) {
        u64 hits = 0;
        i64 k = std::min<i64>(left, 64);
        for (; k % 4; --k) hits = 2 * hits + flags[vertex[k - 1]];
        for (; k > 0; k -= 4) {
          const u32* four = vertex + k - 4;
          hits = 16 * hits + (4 * (2 * u64{flags[four[3]]} + flags[four[2]]) +
                              (2 * u64{flags[four[1]]} + flags[four[0]]));
        }
        for (; hits; hits &= hits - 1) set(slots_[vertex[std::countr_zero(hits)]]);
      }
    }
    for (u32 vertex : candidates) flags_[vertex] = 0;
  }

  static void prefetch(In<u32> row) {
    for (std::size_t at = 0; at < std::min<std::size_t>(row.size(), 256); at += 16)
      __builtin_prefetch(&row[at]);
  }

  // Counts all that lies above a set of at most 64 candidates, renumbered once more into single words.
  template <class Words>
  void count_in_word(const u64* set, Words words, i64 dim) {
    Slot members[64];
    u64 rows[64];
    int n = 0;
    for (i64 w = 0; w < words; ++w)
      for (u64 bits = set[w]; bits; bits &= bits - 1)
        members[n++] = static_cast<Slot>(w * 64 + std::countr_zero(bits));
    for (int m = 0; m < n; ++m) {
      const u64* row = &matrix_[members[m] * words];
      u64 packed = 0;
      for (i64 w = words; w-- > 0;)
        packed = packed << (std::popcount(set[w]) & 63) | extract(row[w], set[w], walk_.path);
      rows[m] = packed;
    }
    struct {
      u64 set, waiting;
    } stack[65];
    u64 current = ~u64{0} >> (64 - n);
    for (i64 depth = 0;;) {
      i64 total = 0;
      u64 waiting = 0;  // The members with two or more extensions.
      for (u64 bits = current; bits; bits &= bits - 1) {
        const int count = std::popcount(current & rows[std::countr_zero(bits)]);
        total += count;
        waiting |= bits & -bits & -static_cast<u64>(count > 1);
      }
      visitor_.extend(nullptr, dim + depth, total, nullptr);
      if (dim + depth == walk_.max_dim) waiting = 0;
      while (!waiting) {
        if (depth == 0) return;
        --depth, current = stack[depth].set, waiting = stack[depth].waiting;
      }
      if (control_.stopped()) return;
      stack[depth++] = {current, waiting & (waiting - 1)};
      current &= rows[std::countr_zero(waiting)];
    }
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
      if constexpr (Visitor::kOnlyCounts) {
        if (count <= 64) {
          count_in_word(next, words, dim + 1);
          continue;
        }
      }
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
  std::vector<u8> flags_;  // Whether a vertex is a candidate; then its slot is its position among them.
  std::vector<Slot> slots_, waiting_;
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
  static constexpr bool kNumbers = false, kOnlyCounts = true;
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
  static constexpr bool kNumbers = false, kOnlyCounts = false;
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
  static constexpr bool kNumbers = true, kOnlyCounts = false;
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
