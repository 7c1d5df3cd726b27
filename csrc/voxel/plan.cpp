#include "voxel/plan.hpp"

namespace neurograph {
namespace {

// Finding a row costs about as much as reading this many words of it.
constexpr i64 kRowCost = 64;

void take(const Layout& layout, i64 which, i64 row, i64 weight, Plan& plan) {
  const i64 words = layout.matrices[which].words(row);
  if (!words) return;
  plan.which.push_back(which), plan.rows.push_back(row), plan.weights.push_back(weight);
  plan.cost += words + kRowCost;
}

// The cheapest cover of the rows [first, last), all of whose positions are wanted.
void cover(const Layout& layout, i64 first, i64 last, Plan& plan) {
  struct Step {
    i64 cost, which, row, next;
  };
  std::vector<Step> best(last - first + 1);
  std::vector<i64> cursors;
  for (const In<i64> bounds : layout.bounds)
    cursors.push_back(std::ranges::upper_bound(bounds, last) - bounds.begin() - 2);
  for (i64 row = last - 1; row >= first; --row) {
    auto step = [&](i64 which, i64 entry, i64 next) -> Step {
      return {layout.matrices[which].words(entry) + kRowCost + best[next - first].cost, which, entry, next};
    };
    Step& here = best[row - first] = step(0, row, row + 1);
    for (size_t c = 0; c < cursors.size(); ++c) {
      if (cursors[c] < 0 || layout.bounds[c][cursors[c]] != row) continue;
      const i64 entry = cursors[c]--, next = layout.bounds[c][entry + 1];
      // An interval of one row is not stored.
      if (const Step other = step(c + 1, entry, next); next > row + 1 && other.cost < here.cost) here = other;
    }
  }
  for (i64 row = first; row < last; row = best[row - first].next) {
    const Step& step = best[row - first];
    take(layout, step.which, step.row, step.which ? 1 : layout.row_sizes[row], plan);
  }
}

// `rows` has the row of each position that is still to be covered.
void plan_rows(const Layout& layout, const std::vector<i32>& rows, Plan& plan) {
  if (rows.empty()) return;
  i32 low = rows[0], high = rows[0];
  for (const i32 row : rows) low = std::min(low, row), high = std::max(high, row);
  std::vector<i32> counts(high - low + 1);
  for (const i32 row : rows) ++counts[row - low];
  for (i64 row = low; row <= high;) {
    if (!counts[row - low]) {
      ++row;
      continue;
    }
    i64 end = row;
    while (end <= high && counts[end - low] && counts[end - low] == layout.row_sizes[end]) ++end;
    if (end > row + 1 && !layout.bounds.empty()) {
      cover(layout, row, end, plan);
      row = end;
    } else {
      for (end = std::max(end, row + 1); row < end; ++row) take(layout, 0, row, counts[row - low], plan);
    }
  }
}

}  // namespace

Plan plan_query(const Layout& layout, In<i64> positions) {
  std::vector<i32> rows;
  rows.reserve(positions.size());
  Plan regional, plain;
  if (!layout.region_of.empty()) {
    std::vector<i64> missing(layout.region_sizes.begin(), layout.region_sizes.end());
    for (const i64 position : positions)
      if (const i32 region = layout.region_of[position]; region >= 0 && !--missing[region])
        take(layout, std::ssize(layout.matrices) - 1, region, 1, regional);
    if (regional.cost) {
      for (const i64 position : positions) {
        const i32 region = layout.region_of[position], row = layout.row_of[position];
        if (row >= 0 && (region < 0 || missing[region])) rows.push_back(row);
      }
      plan_rows(layout, rows, regional);
      rows.clear();
    }
  }
  for (const i64 position : positions)
    if (const i32 row = layout.row_of[position]; row >= 0) rows.push_back(row);
  plan_rows(layout, rows, plain);
  return regional.cost && regional.cost < plain.cost ? regional : plain;
}

}  // namespace neurograph
