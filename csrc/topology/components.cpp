#include "topology/components.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

namespace neurograph {
namespace {

constexpr u32 kNone = std::numeric_limits<u32>::max();

// Vertices 0 .. nodes - 1 are the nodes, and the middle vertices follow. Edges point backwards.
class Graph {
 public:
  explicit Graph(const Factors& factors)
      : nodes(static_cast<u32>(factors.total - factors.low)),
        size(static_cast<u32>(nodes + factors.others.rows())),
        f_(factors) {}

  // The vertex at the end of edge number `edge` or of the next that exists, which moves on; else kNone.
  u32 next(u32 vertex, u32& edge) const {
    if (vertex >= nodes) {
      const In<u32> row = f_.others[vertex - nodes];
      return edge < row.size() ? static_cast<u32>(row[edge++] - f_.low) : kNone;
    }
    In<u32> facets = f_.inclusion[vertex + f_.low];
    if (!facets.empty() && facets[0] < f_.low) facets = {};
    if (edge < facets.size()) return static_cast<u32>(facets[edge++] - f_.low);
    // A middle vertex counts only if it leads somewhere.
    for (const In<u32> own = f_.own[vertex + f_.low]; edge - facets.size() < own.size();)
      if (const u32 shared = own[edge++ - facets.size()]; !f_.others[shared].empty()) return nodes + shared;
    return kNone;
  }

  template <class F>
  void each(u32 vertex, F f) const {
    for (u32 edge = 0, to; (to = next(vertex, edge)) != kNone;) f(to);
  }

  const u32 nodes, size;

 private:
  const Factors& f_;
};

// Pearce's form of Tarjan's algorithm, which needs one number per vertex. Calls found(members) for each
// component that a node reaches, after all that it leads to. Returns the number of each vertex's component.
template <class Found>
std::vector<u32> find_strong(const Graph& graph, Control& control, Found found) {
  struct Frame {
    u32 vertex, edge, index;
  };
  std::vector<u32> mark(graph.size, 0), members;
  std::vector<Frame> frames;
  u32 index = 1, component = graph.size;
  for (u32 start = 0; start < graph.nodes; ++start) {
    if (start % 4096 == 0) control.done = start;
    if (mark[start]) continue;
    frames.push_back({start, 0, mark[start] = index++});
    while (!frames.empty()) {
      if (control.stopped()) return mark;
      const u32 vertex = frames.back().vertex, to = graph.next(vertex, frames.back().edge);
      if (to != kNone) {
        if (mark[to])
          mark[vertex] = std::min(mark[vertex], mark[to]);
        else
          frames.push_back({to, 0, mark[to] = index++});
        continue;
      }
      const u32 own = frames.back().index;
      frames.pop_back();
      members.push_back(vertex);
      if (mark[vertex] == own) {
        std::size_t first = members.size();
        for (; first > 0 && mark[members[first - 1]] >= own; --index) mark[members[--first]] = component;
        found(In<u32>(members).subspan(first), mark);
        members.resize(first);
        --component;
      } else {
        mark[frames.back().vertex] = std::min(mark[frames.back().vertex], mark[vertex]);
      }
    }
  }
  return mark;
}

template <class Key>
i64 relabel(Out<u32> labels, u32 keys, Key key) {
  std::vector<u32> label(keys + std::size_t{1}, kNone);
  u32 count = 0;
  for (u32 node = 0; node < labels.size(); ++node) {
    u32& own = label[key(node)];
    labels[node] = own = own == kNone ? count++ : own;
  }
  return count;
}

}  // namespace

i64 weak_components(const Factors& reversed, Out<u32> labels, Control& control) {
  const Graph graph(reversed);
  std::vector<u32> parent(graph.size);
  std::iota(parent.begin(), parent.end(), 0);
  auto root = [&](u32 vertex) {
    while (parent[vertex] != vertex) vertex = parent[vertex] = parent[parent[vertex]];
    return vertex;
  };
  auto join_successors = [&](u32 vertex) {
    graph.each(vertex, [&](u32 to) {
      const u32 a = root(vertex), b = root(to);
      parent[std::max(a, b)] = std::min(a, b);
    });
  };
  for (u32 node = 0; node < graph.nodes && !control.stopped(); ++node) {
    if (node % 4096 == 0) control.done = node;
    join_successors(node);
  }
  // A middle vertex is still its own root unless a node leads to it.
  for (u32 middle = graph.nodes; middle < graph.size && !control.stopped(); ++middle)
    if (parent[middle] != middle) join_successors(middle);
  return control.stopped() ? 0 : relabel(labels, graph.nodes, root);
}

i64 strong_components(const Factors& reversed, Out<u32> labels, Control& control) {
  const Graph graph(reversed);
  const auto mark = find_strong(graph, control, [](In<u32>, const auto&) {});
  return control.stopped() ? 0 : relabel(labels, graph.size, [&](u32 node) { return mark[node]; });
}

std::vector<i64> long_path(const Factors& reversed, Control& control) {
  const Graph graph(reversed);
  // For each component in the order found: the longest path from it, and the edge by which that leaves.
  struct Best {
    u32 length, exit, entry;
  };
  std::vector<Best> best;
  u32 start = kNone, longest = 0;
  i64 largest = 0;
  const auto mark = find_strong(graph, control, [&](In<u32> members, const std::vector<u32>& marks) {
    Best own{0, kNone, kNone};
    for (u32 vertex : members) {
      graph.each(vertex, [&](u32 to) {
        const u32 other = graph.size - marks[to];
        if (other < best.size() && best[other].length > own.length) own = {best[other].length, vertex, to};
      });
    }
    const u32 first = std::ranges::min(members);
    own.length += first < graph.nodes;
    best.push_back(own);
    // Where no edge joins two components, as at i = j, the largest offers the longest crossing.
    const auto size = std::ranges::count_if(members, [&](u32 vertex) { return vertex < graph.nodes; });
    if (own.length > longest || (longest == 1 && size > largest))
      longest = own.length, largest = size, start = first;
  });
  std::vector<i64> path;
  std::vector<u32> from(control.stopped() ? 0 : graph.size, kNone), queue;
  for (u32 entry = start; entry != kNone && !control.stopped();) {
    const Best& way = best[graph.size - mark[entry]];
    // Breadth first to the exit; in the last component, to the node that is farthest away.
    queue.assign(1, entry);
    u32 last = entry;
    for (std::size_t at = 0; at < queue.size() && !control.stopped(); ++at) {
      graph.each(queue[at], [&](u32 to) {
        if (mark[to] != mark[entry] || from[to] != kNone) return;
        from[to] = queue[at];
        if (to != entry) queue.push_back(to);
        if (to != entry && to < graph.nodes) last = to;
      });
    }
    if (control.stopped()) break;
    if (way.exit != kNone) last = way.exit;
    // Entering and leaving by one middle vertex would skip the component's nodes, so go round it.
    if (last == entry && entry >= graph.nodes && from[entry] != kNone) last = from[entry];
    const std::size_t before = path.size();
    for (u32 vertex = last;; vertex = from[vertex]) {
      if (vertex < graph.nodes) path.push_back(vertex);
      if (vertex == entry) break;
    }
    std::reverse(path.begin() + before, path.end());
    entry = way.entry;
  }
  std::ranges::reverse(path);
  return path;
}

}  // namespace neurograph
