// Compressed rows, whose words Python never looks at, and the planner. voxel/_layout.py has the conditions.
#pragma once

#include "fuzz.hpp"
#include "voxel/decode.hpp"
#include "voxel/plan.hpp"
#include "voxel/sum.hpp"

namespace neurograph::fuzz {

struct Entries {
  Index before{0};
  std::vector<u32> columns;
  std::vector<float> values;  // Small whole numbers, so that every order of adding gives the same sum.

  bool operator==(const Entries&) const = default;
  i64 rows() const { return std::ssize(before) - 1; }

  std::vector<double> sum(In<i64> chosen, In<i64> weights, i64 width) const {
    std::vector<double> sums(width);
    for (size_t k = 0; k < chosen.size(); ++k)
      for (i64 e = before[chosen[k]]; e < before[chosen[k] + 1]; ++e)
        sums.at(columns[e]) += double{values[e]} * weights[k];
    return sums;
  }
};

inline Entries some_entries(Dice& dice, i64 rows, i64 width) {
  Entries entries;
  for (i64 row = 0; row < rows; ++row) {
    const i64 gap = width < 200 || dice.one_in(40) ? dice.among({1, 2, 9, 999}) : dice.among({300, 9000});
    for (i64 column = dice.below(gap); column < width; column += 1 + dice.below(gap))
      entries.columns.push_back(column), entries.values.push_back(dice.among({-3, -1, 1, 2, 5}));
    entries.before.push_back(entries.columns.size());
  }
  return entries;
}

struct Matrix {
  std::vector<u32> words;
  Index offsets{0}, before{0};
  i64 width;

  Matrix(const std::vector<Encoded>& parts, i64 columns) : width(columns) {
    for (const Encoded& part : parts) {
      words.insert(words.end(), part.words.begin(), part.words.end());
      for (const i64 length : part.lengths) offsets.push_back(offsets.back() + length);
      for (const i64 count : part.counts) before.push_back(before.back() + count);
    }
    words.resize(words.size() + kBlock), words.shrink_to_fit();
  }

  i64 rows() const { return std::ssize(offsets) - 1; }
  Stored stored() const { return {reinterpret_cast<const u8*>(words.data()), offsets, width}; }

  Entries decoded(int threads) const {
    Entries all{before, std::vector<u32>(before.back()), std::vector<float>(before.back())};
    decode(stored(), before, Index{0}, Index{before.back()}, all.columns, all.values, threads);
    return all;
  }

  void damage(Dice& dice) {
    const i64 row = dice.one_in(2) ? rows() - 1 : dice.below(rows()), first = offsets[row];
    const i64 length = offsets[row + 1] - first;
    Index counts(before.size());
    std::adjacent_difference(before.begin(), before.end(), counts.begin());
    if (row && dice.one_in(8)) {
      offsets[row] = offsets[row - 1] + dice.below(offsets[row + 1] - offsets[row - 1] + 1);
    } else if (dice.one_in(8)) {
      counts[row + 1] = dice.below(length + 1);
    } else if (length) {
      // The directory and the heads of blocks come first.
      u32& word = words[first + dice.below(std::min(length, dice.among({3, 8, 30, kMost})))];
      word = dice.among({dice.instead_of(word), word ^ 1u << dice.below(32), word | 0xffff, length});
    }
    for (i64 r = 0; r < rows(); ++r)
      before[r + 1] = before[r] + std::min(counts[r + 1], offsets[r + 1] - offsets[r]);
  }
};

// Each of these compares a kernel with the entries, if they are known.
inline void read_some(Dice& dice, const Matrix& matrix, const Entries* known) {
  const SomeRanges some(dice, matrix.before.back());
  std::vector<u32> columns(some.rows.size());
  std::vector<float> values(dice.one_in(2) ? some.rows.size() : 0);
  decode(matrix.stored(), matrix.before, some.starts, some.counts, columns, values, dice.threads());
  for (size_t k = 0; k < columns.size(); ++k) {
    EXPECT(columns[k] < matrix.width);
    EXPECT(!known || columns[k] == known->columns[some.rows[k]]);
    EXPECT(!known || values.empty() || values[k] == known->values[some.rows[k]]);
  }
}

inline void transpose(Dice& dice, const Matrix& matrix, const Entries* known) {
  Index counts(matrix.width);
  count_columns(matrix.stored(), 0, matrix.rows(), counts, dice.threads());
  const i64 low = dice.below(matrix.width), high = low + 1 + dice.below(matrix.width - low);
  Index limits(high - low), cursors(high - low);
  std::inclusive_scan(&counts[low], counts.data() + high, limits.begin());
  std::copy(limits.begin(), limits.end() - 1, cursors.begin() + 1);
  Index places = cursors;
  std::vector<u32> rows(limits.back());
  std::vector<float> values(limits.back());
  split_columns(matrix.stored(), 0, matrix.rows(), low, cursors, limits, rows, values, dice.threads());
  EXPECT(cursors == limits);
  for (i64 row = 0; known && row < matrix.rows(); ++row)
    for (i64 e = known->before[row]; e < known->before[row + 1]; ++e)
      if (const i64 column = known->columns[e]; low <= column && column < high) {
        const i64 at = places[column - low]++;
        EXPECT(rows[at] == row && values[at] == known->values[e]);
      }
}

inline void add_up(Dice& dice, const Matrix& matrix, const Entries* known, int path) {
  const Stored stored[] = {matrix.stored()};
  Index rows, weights;
  for (i64 n = dice.one_in(30) ? 250 : dice.below(6); n--;)
    rows.push_back(dice.below(matrix.rows())), weights.push_back(1 + dice.below(3));
  const Terms terms{stored, {}, rows, weights};
  const std::vector<double> expected =
      known ? known->sum(rows, weights, matrix.width) : std::vector<double>();
  const Index one_group{0, std::ssize(rows)};

  // Columns without a position come last.
  const i64 placed = dice.one_in(2) ? matrix.width : dice.below(matrix.width + 1), most = 1 + dice.below(2);
  Index offsets(matrix.width + 1);
  for (i64 c = 0; c < matrix.width; ++c) offsets[c + 1] = offsets[c] + (c < placed ? 1 + c % most : 0);
  std::vector<u32> items(offsets.back());
  std::iota(items.rbegin(), items.rend(), 0);

  std::vector<double> sums(matrix.width), table(items.size());
  std::vector<float> volume(items.size());
  switch (dice.below(4)) {
    case 0:
      sum_columns(terms, sums, dice.one_in(2), dice.threads(), path);
      return EXPECT(!known || sums == expected);
    case 1: {
      const Matrix cache(encode_groups(terms, one_group, dice.threads(), path), matrix.width);
      return EXPECT(!known || cache.decoded(1).sum(Index{0}, Index{1}, matrix.width) == expected);
    }
    case 2:
      sum_positions(terms, {offsets, items}, volume, dice.one_in(2), dice.threads(), path);
      table.assign(volume.begin(), volume.end());
      break;
    default:
      tabulate_groups(terms, one_group, {offsets, items}, Index(items.size(), 1), table, dice.threads(),
                      path);
  }
  for (i64 c = 0; known && c < placed; ++c)
    for (i64 k = offsets[c]; k < offsets[c + 1]; ++k) EXPECT(table[items[k]] == expected[c]);
}

inline void compressed_rows(Dice& dice) {
  const i64 width = dice.one_in(6) ? dice.among({kTile - 1, kTile, kTile + 1, 2 * kTile + 33})
                                   : dice.among({1, 15, 16, 17, 33, 150});
  const Entries entries = some_entries(dice, 1 + dice.below(5), width);
  Matrix matrix(encode_sparse(entries.before, entries.columns, entries.values, {}, width, 1), width);
  EXPECT(matrix.decoded(dice.threads()) == entries);
  const Entries* known = &entries;
  auto attempt = [&](auto work) {
    try {
      work();
    } catch (const std::domain_error&) {
      EXPECT(!known);
    } catch (const std::overflow_error&) {
      EXPECT(!known);
    }
  };
  for (int round = 0; round < 4; ++round, matrix.damage(dice), known = nullptr) {
    attempt([&] { read_some(dice, matrix, known); });
    attempt([&] { transpose(dice, matrix, known); });
    for (int path = 0; path <= best_path(); ++path) attempt([&] { add_up(dice, matrix, known, path); });
  }
}

// Whatever the maps and the bounds, a plan must count each row once for each of its wanted positions.
inline void plans(Dice& dice) {
  const i64 rows = 1 + dice.below(40), regions = 1 + dice.below(4), size = 1 + dice.below(80);
  std::vector<i32> row_of(size), region_of(size);
  Index row_sizes(rows), region_sizes(regions), wanted, missing(rows);
  const i64 rarely = dice.among({2, 10, 1000});
  for (i64 p = 0; p < size; ++p) {
    row_of[p] = dice.below(rows + 1) - 1, region_of[p] = row_of[p] < 0 ? -1 : dice.below(regions + 1) - 1;
    if (row_of[p] >= 0) ++row_sizes[row_of[p]];
    if (region_of[p] >= 0) ++region_sizes[region_of[p]];
    if (dice.one_in(rarely)) continue;
    wanted.push_back(p);
    if (row_of[p] >= 0) ++missing[row_of[p]];
  }
  std::vector<Index> bounds(dice.below(3), Index{0}), offsets;
  auto add_matrix = [&](i64 height) {
    offsets.push_back({0});
    while (height--) offsets.back().push_back(offsets.back().back() + 1 + dice.below(300));
  };
  add_matrix(rows);
  for (Index& each : bounds) {
    for (i64 next; (next = each.back() + 1 + dice.below(6)) <= rows;) each.push_back(next);
    add_matrix(std::ssize(each) - 1);
  }
  Layout layout{{}, {bounds.begin(), bounds.end()}, row_of, {}, row_sizes, {}};
  if (dice.one_in(2)) add_matrix(regions), layout.region_of = region_of, layout.region_sizes = region_sizes;
  for (const Index& each : offsets) layout.matrices.push_back({nullptr, each, 1});

  const Plan plan = plan_query(layout, wanted);
  for (size_t k = 0; k < plan.rows.size(); ++k) {
    const i64 which = plan.which[k], row = plan.rows[k], weight = plan.weights[k];
    if (which == 0) {
      missing[row] -= weight;
    } else if (which <= std::ssize(bounds)) {
      for (i64 r = bounds[which - 1][row]; r < bounds[which - 1][row + 1]; ++r)
        missing[r] -= weight * row_sizes[r];
    } else {
      for (i64 p = 0; p < size; ++p)
        if (region_of[p] == row) missing[row_of[p]] -= weight;
    }
  }
  EXPECT(missing == Index(rows));
}

}  // namespace neurograph::fuzz
