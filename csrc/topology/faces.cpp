#include "topology/faces.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

namespace neurograph {
namespace {

// Finds simplices in the prefix tree, going on from where the previous one parts from this one.
class Finder {
 public:
  Finder(const std::vector<Level>& levels, i64 length)
      : levels_(levels), vertices_(length, std::numeric_limits<u32>::max()), numbers_(length) {}

  u32 without(const std::vector<u32>& simplex, i64 dropped) {
    bool same = true;
    for (i64 d = 0; d < std::ssize(vertices_); ++d) {
      const u32 vertex = simplex[d + (d >= dropped)];
      if ((same = same && vertex == vertices_[d])) continue;
      vertices_[d] = numbers_[d] = vertex;
      if (d == 0) continue;
      const u32 *last = levels_[d].last, *children = levels_[d - 1].first_child + numbers_[d - 1];
      numbers_[d] = static_cast<u32>(std::lower_bound(last + children[0], last + children[1], vertex) - last);
    }
    return numbers_.back();
  }

 private:
  const std::vector<Level>& levels_;
  std::vector<u32> vertices_, numbers_;
};

// Calls f with each face that is `drops` vertices smaller. Dropping from the back keeps earlier positions.
template <class F>
void each_face(const Relation& facets, u32 simplex, i64 drops, i64 before, F& f) {
  if (drops == 0) return f(simplex);
  const In<u32> row = facets[simplex];
  for (i64 k = drops - 1; k < std::min(before, std::ssize(row)); ++k)
    each_face(facets, row[k], drops - 1, k, f);
}

}  // namespace

void find_facets(const std::vector<Level>& levels, In<i64> sizes, i64 dim, i64 base, Out<u32> facets,
                 int threads, Control& control) {
  share_dynamically(sizes[dim], 4096, threads, control, [&] {
    return [&, finders = std::vector(dim, Finder(levels, dim))](i64 begin, i64 end) mutable {
      std::vector<u32> simplex(dim + 1);
      std::vector<i64> prefixes(dim + 1, begin);
      for (i64 d = dim; d-- > 0;) {
        const u32* children = levels[d].first_child;
        prefixes[d] = std::upper_bound(children, children + sizes[d], prefixes[d + 1]) - children - 1;
      }
      for (i64 s = begin; s < end; ++s) {
        prefixes[dim] = s;
        for (i64 d = dim; d-- > 0;)
          while (levels[d].first_child[prefixes[d] + 1] <= prefixes[d + 1]) ++prefixes[d];
        for (i64 d = 0; d <= dim; ++d) simplex[d] = levels[d].last[prefixes[d]];
        for (i64 k = 0; k < dim; ++k)
          facets[s * (dim + 1) + k] = static_cast<u32>(base + finders[k].without(simplex, k));
        facets[s * (dim + 1) + dim] = static_cast<u32>(base + prefixes[dim - 1]);
      }
    };
  });
}

void list_incidences(const Incidence& rule, i64 first, Out<i64> offsets, Out<u32> items, int threads,
                     Control& control) {
  share_dynamically(std::ssize(offsets) - 1, 1024, threads, control, [&] {
    return [&, found = std::vector<u32>()](i64 begin, i64 end) mutable {
      auto dropped = [&](u32 simplex) {
        const In<u32> row = rule.facets[simplex];
        return row[std::min(rule.index, std::ssize(row) - 1)];
      };
      auto add = [&](u32 face) { found.push_back(rule.novel ? dropped(face) : face); };
      for (i64 s = begin; s < end && !control.stopped(); ++s) {
        const u32 simplex = static_cast<u32>(first + s);
        const i64 length = std::ssize(rule.facets[simplex]);
        found.clear();
        each_face(rule.facets, rule.novel ? simplex : dropped(simplex), length - rule.q - 2, length, add);
        std::ranges::sort(found);
        found.erase(std::unique(found.begin(), found.end()), found.end());
        if (items.empty())
          offsets[s + 1] = std::ssize(found);
        else
          std::ranges::copy(found, items.begin() + offsets[s]);
      }
    };
  });
}

void transpose(const Relation& relation, i64 from, Out<i64> offsets, Out<u32> items, Control& control) {
  constexpr i64 kAhead = 16;
  from = std::max(from, relation.first);
  if (from >= relation.rows()) return;
  const In<u32> all = relation.items;
  const i64 n = std::ssize(all), start = relation.offsets[from - relation.first];
  for (i64 i = start; i < n && !control.stopped(); ++i) {
    if (i + kAhead < n) __builtin_prefetch(&offsets[all[i + kAhead]], 1);
    ++offsets[all[i]];
  }
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  // Filling from the back leaves each offset at the start of its row.
  for (i64 row = relation.rows(), i = n; row-- > from && !control.stopped(); ++control.done) {
    for (const i64 stop = relation.offsets[row - relation.first]; i > stop;) {
      if (--i >= kAhead) __builtin_prefetch(&offsets[all[i - kAhead]], 1);
      items[--offsets[all[i]]] = static_cast<u32>(row);
    }
  }
}

}  // namespace neurograph
