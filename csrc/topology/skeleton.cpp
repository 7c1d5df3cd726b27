// Cliques are found by Bron and Kerbosch's search with a pivot. Each starts from its vertex of least degree,
// so a hub's neighbours are never all candidates.
#include "topology/skeleton.hpp"

#include <numeric>

namespace neurograph {
namespace {

struct CliqueSearch {
  Skeleton& skeleton;
  i64 room;
  const Control& control;
  std::vector<u32> clique;

  std::vector<u32> beside(u32 v, In<u32> sorted) const {
    In<u32> few = sorted, many = skeleton.neighbours(v);
    if (few.size() > many.size()) std::swap(few, many);
    std::vector<u32> common;
    for (u32 w : few)
      if (std::ranges::binary_search(many, w)) common.push_back(w);
    return common;
  }

  void record() {
    if ((room -= std::ssize(clique)) < 0) return;
    if (skeleton.cliques.size() <= clique.size()) skeleton.cliques.resize(clique.size() + 1);
    auto& list = skeleton.cliques[clique.size()];
    const auto start = list.insert(list.end(), clique.begin(), clique.end());
    std::sort(start, list.end());
  }

  void extend(std::vector<u32> open, std::vector<u32> closed) {
    if (open.empty()) {
      if (closed.empty() && clique.size() > 1) record();
      return;
    }
    std::vector<u32> covered;
    for (const auto* list : {&closed, &open})
      for (u32 v : *list)
        if (auto common = beside(v, open); common.size() > covered.size()) covered = std::move(common);
    for (u32 v : std::vector(open)) {
      if (room < 0 || control.stopped()) return;
      if (std::ranges::binary_search(covered, v)) continue;
      clique.push_back(v);
      extend(beside(v, open), beside(v, closed));
      clique.pop_back();
      open.erase(std::ranges::lower_bound(open, v));
      closed.insert(std::ranges::lower_bound(closed, v), v);
    }
  }
};

}  // namespace

Skeleton::Skeleton(const Relation& graph, const Control& control) : offsets(graph.rows() + 1) {
  std::vector<std::vector<u32>> higher_sources(graph.rows());
  for (u32 v = 0; v < graph.rows() && !control.stopped(); ++v)
    for (u32 w : graph[v])
      if (w < v) higher_sources[w].push_back(v);
  for (u32 a = 0; a < graph.rows() && !control.stopped(); ++a) {
    const In<u32> row = graph[a], column = higher_sources[a];
    auto out = std::ranges::upper_bound(row, a), in = column.begin();
    while (out != row.end() || in != column.end()) {
      const u32 b = out == row.end() ? *in : in == column.end() ? *out : std::min(*in, *out);
      const bool leaves = out != row.end() && *out == b, enters = in != column.end() && *in == b;
      out += leaves;
      in += enters;
      pairs.push_back({a, b});
      ways.push_back(static_cast<u8>(leaves * forward + enters * backward));
      ++offsets[a + 1];
      ++offsets[b + 1];
    }
  }
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  adjacent.resize(2 * pairs.size());
  pair_at.resize(adjacent.size());
  std::vector<i64> next = offsets;
  for (u32 pair = 0; pair < pairs.size() && !control.stopped(); ++pair)
    for (int end : {0, 1}) {
      const i64 at = next[pairs[pair][end]]++;
      adjacent[at] = pairs[pair][1 - end];
      pair_at[at] = pair;
    }
}

bool Skeleton::find_cliques(i64 most, Control& control) {
  cliques.clear();
  CliqueSearch search{*this, most, control, {}};
  auto rank = [&](u32 v) { return std::pair(neighbours(v).size(), v); };
  for (u32 v = 0; v < vertices() && search.room >= 0 && !control.stopped(); ++v, ++control.done) {
    std::vector<u32> open, closed;
    for (u32 w : neighbours(v)) (rank(w) > rank(v) ? open : closed).push_back(w);
    search.clique = {v};
    search.extend(std::move(open), std::move(closed));
  }
  return search.room >= 0;
}

}  // namespace neurograph
