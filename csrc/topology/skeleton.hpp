// The undirected graph under a digraph, and its maximal cliques: what the simplex-preserving chain keeps.
#pragma once

#include <array>
#include <vector>

#include "common/control.hpp"
#include "topology/relation.hpp"

namespace neurograph {

// The edges of a pair (a, b), as bits.
enum Ways : u8 { forward = 1, backward = 2, both = 3 };

inline u8 reversed(u8 ways) { return static_cast<u8>((ways & forward) << 1 | ways >> 1); }

struct Skeleton {
  std::vector<std::array<u32, 2>> pairs;  // Each with its lower vertex first.
  std::vector<u8> ways;                   // Of each pair, in the original.
  std::vector<i64> offsets;
  std::vector<u32> adjacent, pair_at;     // By vertex: its neighbours, ascending, and their pairs.
  std::vector<std::vector<u32>> cliques;  // By size: ascending vertices, back to back.

  // The graph has ascending rows, no self-edges, and fewer than 2^32 edges.
  Skeleton(const Relation& graph, const Control& control);

  // Lists the maximal cliques; false if they have more than `most` vertices in all.
  bool find_cliques(i64 most, Control& control);

  i64 vertices() const { return std::ssize(offsets) - 1; }
  In<u32> neighbours(u32 v) const { return {adjacent.data() + offsets[v], adjacent.data() + offsets[v + 1]}; }

  // The number of a pair, or -1.
  i64 find(u32 a, u32 b) const {
    const In<u32> row = neighbours(a);
    const auto at = std::ranges::lower_bound(row, b);
    return at != row.end() && *at == b ? i64{pair_at[offsets[a] + (at - row.begin())]} : -1;
  }
};

}  // namespace neurograph
