// A stream of random graphs, each with as many vertices and edges as a given one.
#pragma once

#include <vector>

#include "common/control.hpp"
#include "topology/relation.hpp"

namespace neurograph {

struct Sampler {
  std::vector<i64> proposed, accepted;  // By kind of move. A move that changes nothing is not accepted.

  explicit Sampler(int kinds) : proposed(kinds), accepted(kinds) {}
  virtual ~Sampler() = default;

  // Goes on to the next graph. After a stop, the sampler is void.
  virtual void advance(i64 steps, const Control& control) = 0;
  virtual void edges(Out<u32> sources, Out<u32> targets) const = 0;
};

inline void advance_all(const std::vector<Sampler*>& samplers, i64 steps, int threads, Control& control) {
  share_dynamically(std::ssize(samplers), 1, threads, control,
                    [&] { return [&](i64 k, i64) { samplers[k]->advance(steps, control); }; });
}

// The caller owns these. The first is uniform among all simple digraphs, and ignores `steps`. The second is a
// Markov chain, uniform among those with the same in- and out-degrees; the graph must outlive it.
Sampler* new_random_sampler(const Relation& graph, u64 seed, u64 stream);
Sampler* new_degree_sampler(const Relation& graph, u64 seed, u64 stream);

}  // namespace neurograph
