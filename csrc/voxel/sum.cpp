#include "voxel/sum.hpp"

#include <limits>

#include "common/control.hpp"
#include "voxel/accumulator.hpp"

namespace neurograph {
namespace {

// Returns the words that the terms have.
i64 list_terms(const Terms& terms, i64 begin, i64 end, std::vector<Term>& list) {
  auto matrix = [&](i64 k) -> const Stored& {
    return terms.matrices[terms.which.empty() ? 0 : terms.which[k]];
  };
  i64 words = 0;
  list.clear();
  for (i64 k = begin; k < end; ++k) {
    list.push_back({Row(matrix(k), terms.rows[k]), static_cast<double>(terms.weights[k])});
    words += matrix(k).words(terms.rows[k]);
  }
  return words;
}

// Calls body(column, sums) for each block in use of the tiles [first, last), cut to the columns that exist.
template <class Body>
void sum_tiles(Accumulator& accumulator, In<Term> list, i64 first, i64 last, i64 columns, Body body) {
  for (i64 tile = first; tile < last; tile += Accumulator::kWindow)
    accumulator.sum(list, tile, std::min(last, tile + Accumulator::kWindow),
                    [&](i64 base, const double* sums) {
                      body(base, In<double>(sums, std::clamp<i64>(columns - base, 0, kBlock)));
                    });
}

template <class Body>
void sum_query(const Terms& terms, int threads, int path, Body body) {
  std::vector<Term> list;
  threads = threads_for(list_terms(terms, 0, std::ssize(terms.rows), list), 1 << 15, threads);
  const Stored& matrix = terms.matrices[0];
  const i64 window =
      std::clamp<i64>(matrix.tiles() / (threads > 1 ? 4 * threads : 1), 1, Accumulator::kWindow);
  Control control;
  share_dynamically(matrix.tiles(), window, threads, control, [&] {
    return [&, accumulator = Accumulator(path)](i64 first, i64 last) mutable {
      sum_tiles(accumulator, list, first, last, matrix.columns, body);
    };
  });
}

// Calls body(group, sum) for each group; sum(visit) calls visit(column, sums) in ascending order.
template <class Body>
void sum_groups(const Terms& terms, In<i64> groups, i64 grain, int threads, int path, Body body) {
  const Stored& matrix = terms.matrices[0];
  Control control;
  share_dynamically(std::ssize(groups) - 1, grain, threads, control, [&] {
    return [&, accumulator = Accumulator(path), list = std::vector<Term>()](i64 begin, i64 end) mutable {
      for (i64 group = begin; group < end; ++group) {
        list_terms(terms, groups[group], groups[group + 1], list);
        body(group,
             [&](auto visit) { sum_tiles(accumulator, list, 0, matrix.tiles(), matrix.columns, visit); });
      }
    };
  });
}

}  // namespace

void sum_columns(const Terms& terms, Out<double> sums, int threads, int path) {
  sum_query(terms, threads, path, [=](i64 base, In<double> block) {
    if (!block.empty()) std::ranges::copy(block, &sums[base]);
  });
}

void sum_positions(const Terms& terms, const Members& positions, Out<float> volume, int threads, int path) {
  sum_query(terms, threads, path, [=](i64 base, In<double> block) {
    const i64 n = std::ssize(block);
    if (!n) return;
    bool finite = true;
    for (const double sum : block) finite &= std::abs(sum) <= std::numeric_limits<float>::max();
    if (!finite) throw std::overflow_error("a sum is beyond the range of float32");
    const i64* offsets = &positions.offsets[base];
    // Columns without a position come last, so this says that each has just one.
    if (offsets[n] - offsets[0] == n && offsets[n] > offsets[n - 1]) {
      const u32* items = &positions.items[offsets[0]];
      for (i64 c = 0; c < n; ++c) volume[items[c]] = static_cast<float>(block[c]);
      return;
    }
    for (i64 c = 0; c < n; ++c)
      for (i64 k = offsets[c]; k < offsets[c + 1]; ++k)
        volume[positions.items[k]] = static_cast<float>(block[c]);
  });
}

std::vector<Encoded> encode_groups(const Terms& terms, In<i64> groups, int threads, int path) {
  const i64 n = std::ssize(groups) - 1, grain = 1 + n / (16 * threads);
  std::vector<Encoded> parts((n + grain - 1) / grain);
  sum_groups(terms, groups, grain, threads, path, [&](i64 group, auto sum) {
    Encoder encoder(terms.matrices[0].columns, parts[group / grain]);
    sum([&](i64 base, In<double> block) {
      for (i64 c = 0; c < std::ssize(block); ++c) encoder.push(base + c, static_cast<float>(block[c]));
    });
    encoder.end_row();
  });
  return parts;
}

void tabulate_groups(const Terms& terms, In<i64> groups, const Members& labels, In<i64> shares,
                     Out<double> table, int threads, int path) {
  const i64 width = std::ssize(table) / std::max<i64>(1, std::ssize(groups) - 1);
  sum_groups(terms, groups, 1, threads, path, [&](i64 group, auto sum) {
    sum([&](i64 base, In<double> block) {
      for (i64 c = 0; c < std::ssize(block); ++c)
        for (i64 k = labels.offsets[base + c]; k < labels.offsets[base + c + 1]; ++k)
          table[group * width + labels.items[k]] += block[c] * static_cast<double>(shares[k]);
    });
  });
}

}  // namespace neurograph
