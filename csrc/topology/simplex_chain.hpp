// Unger and Krebs's Markov chain: digraphs with a given skeleton, number of edges, and nearly given numbers
// of simplices.
#pragma once

#include "topology/random.hpp"
#include "topology/sampler.hpp"
#include "topology/skeleton.hpp"

namespace neurograph {

class Orientation;

class SimplexChain final : public Sampler {
 public:
  // By dimension, up to at least 2. Those of the current graph.
  std::vector<i64> counts;
  i64 inside = 0;      // Steps that ended within the target bounds.
  i64 narrowings = 0;  // How often the chain got lost, and was put back with less slack.

  // A sample has from lower[d] to upper[d] simplices of dimension d, as the original does; on the way there
  // may be slack[d] more. The skeleton, with its cliques, must outlive the chain.
  SimplexChain(const Skeleton& skeleton, std::vector<i64> original, std::vector<i64> lower,
               std::vector<i64> upper, std::vector<i64> slack, u64 seed, u64 stream);

  // Only steps that end within the target bounds count.
  void advance(i64 steps, const Control& control) override;
  void edges(Out<u32> sources, Out<u32> targets) const override;

 private:
  enum Move { flip, two_way, permute, swap, moves };
  struct Change {
    u32 pair;
    u8 from, to;
  };

  bool walk(i64 steps, const Control& control);
  void propose(Move move);
  void propose_cliques(bool two);
  void change(u32 pair, u8 to);
  bool attempt(Orientation& orientation);
  void sort_pairs();

  const Skeleton& skeleton_;
  std::vector<i64> lower_, upper_, slack_, trial_;
  Random random_;
  std::vector<u8> ways_;
  std::vector<u32> sorted_, position_;  // The one-way pairs, then the two-way ones; and where each pair is.
  u64 one_way_ = 0;
  std::vector<u32> sizes_;  // A clique's size is drawn from these.
  std::vector<Change> changes_;
  std::vector<u32> from_, to_;
};

}  // namespace neurograph
