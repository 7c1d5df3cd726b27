#include "partition/refine.hpp"

#include <random>
#include <vector>

namespace neurograph {

i64 refine(i64 first, In<i64> offsets, In<i64> neighbours, In<i64> strengths, In<double> weights,
           Out<i64> owner, Out<double> room, In<double> most_room, double heat, u64 seed) {
  std::vector<i64> ties(room.size()), touched;
  std::mt19937_64 random(seed);
  i64 gain = 0;
  for (std::size_t row = 0; row + 1 < offsets.size(); ++row) {
    const i64 home = owner[first + row];
    const double weight = weights[first + row];
    if (room[home] + weight > most_room[home]) continue;
    for (i64 arc = offsets[row]; arc < offsets[row + 1]; ++arc) {
      const i64 part = owner[neighbours[arc]];
      if (!ties[part]) touched.push_back(part);
      ties[part] += strengths[arc];
    }
    const double share = heat * static_cast<double>(random() >> 11) * 0x1p-53;
    const i64 at_home = ties[home];
    ties[home] -= static_cast<i64>(share * static_cast<double>(at_home) + 0.5);
    i64 best = home;
    for (const i64 part : touched) {
      // A move that gains nothing still makes room for one that does.
      const bool evens_out = ties[part] == ties[best] && room[part] - weight > room[best];
      if (room[part] >= weight && (ties[part] > ties[best] || evens_out)) best = part;
    }
    if (best != home) {
      gain += ties[best] - at_home;
      owner[first + row] = best;
      room[home] += weight;
      room[best] -= weight;
    }
    for (const i64 part : touched) ties[part] = 0;
    touched.clear();
  }
  return gain;
}

}  // namespace neurograph
