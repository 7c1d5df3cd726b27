// Every move is as likely as its reverse, and is refused if it leaves the relaxed bounds, so the chain is
// uniform within them. Watched only while it is within the target bounds, it is uniform within those. (To
// walk a fixed time and then take the next such graph would favour the rim of the target.)
#include "topology/simplex_chain.hpp"

#include <iterator>

#include "topology/orientation.hpp"

namespace neurograph {

SimplexChain::SimplexChain(const Skeleton& skeleton, std::vector<i64> original, std::vector<i64> lower,
                           std::vector<i64> upper, std::vector<i64> slack, u64 seed, u64 stream)
    : Sampler(moves),
      counts(std::move(original)),
      skeleton_(skeleton),
      lower_(std::move(lower)),
      upper_(std::move(upper)),
      slack_(std::move(slack)),
      random_(seed, stream),
      ways_(skeleton.ways) {
  // A size weighs as the square root of its number of cliques: the few large ones hold the high simplices.
  for (u32 size = 2; size < skeleton.cliques.size(); ++size)
    for (u64 k = 0; k * k < skeleton.cliques[size].size() / size; ++k) sizes_.push_back(size);
}

void SimplexChain::sort_pairs() {
  sorted_.clear();
  sorted_.reserve(ways_.size());
  position_.resize(ways_.size());
  for (bool two : {false, true}) {
    one_way_ = sorted_.size();
    for (u32 pair = 0; pair < ways_.size(); ++pair)
      if ((ways_[pair] == both) == two) {
        position_[pair] = static_cast<u32>(sorted_.size());
        sorted_.push_back(pair);
      }
  }
}

void SimplexChain::change(u32 pair, u8 to) {
  if (ways_[pair] != to) changes_.push_back({pair, ways_[pair], to});
}

// Moves edges along a random bijection that takes each of two cliques onto the other, and so their common
// part onto itself. Its inverse is such a bijection too. With one clique twice, it is any permutation.
void SimplexChain::propose_cliques(bool two) {
  const u64 size = sizes_[random_.below(sizes_.size())];
  const In<u32> all = skeleton_.cliques[size];
  auto draw = [&] { return all.subspan(size * random_.below(all.size() / size), size); };
  const In<u32> a = draw(), b = two ? draw() : a;
  from_.clear();
  std::ranges::set_difference(a, b, std::back_inserter(from_));
  const u64 own = from_.size();
  std::ranges::set_intersection(a, b, std::back_inserter(from_));
  std::ranges::set_difference(b, a, std::back_inserter(from_));
  to_.assign(from_.rbegin(), from_.rend());
  const Out<u32> image = to_;
  for (auto part : {image.first(own), image.subspan(own, size - own), image.last(own)}) random_.shuffle(part);
  for (u64 k = 0; k < from_.size(); ++k)
    for (u64 l = k + 1; l < (k < own ? size : from_.size()); ++l) {
      const u8 ways = ways_[skeleton_.find(from_[k], from_[l])];
      const bool turned = (from_[k] < from_[l]) != (to_[k] < to_[l]);
      change(static_cast<u32>(skeleton_.find(to_[k], to_[l])), turned ? reversed(ways) : ways);
    }
}

void SimplexChain::propose(Move move) {
  changes_.clear();
  if (move == permute || move == swap) return propose_cliques(move == swap);
  const u64 two_ways = sorted_.size() - one_way_;
  if (!one_way_ || (move == two_way && !two_ways)) return;
  const u32 pair = sorted_[random_.below(one_way_)];
  if (move == flip) return change(pair, reversed(ways_[pair]));
  change(pair, both);
  const u32 other = sorted_[one_way_ + random_.below(two_ways)];
  change(other, random_.below(2) ? forward : backward);
}

bool SimplexChain::attempt(Orientation& orientation) {
  trial_ = counts;
  // One edge at a time, so that a simplex with several of them counts once. Removals go first, which keeps
  // the graphs in between small.
  for (i64 sign : {-1, 1})
    for (const auto [pair, from, to] : changes_) {
      const auto [a, b] = skeleton_.pairs[pair];
      const int edges = sign < 0 ? from & ~to : to & ~from;
      if (edges) orientation.count_around(edges == forward ? a : b, edges == forward ? b : a, sign, trial_);
      orientation.set(pair, sign < 0 ? static_cast<u8>(from & to) : to);
    }
  for (u64 d = 2; d < counts.size(); ++d)
    if (trial_[d] < lower_[d] || trial_[d] > upper_[d] + slack_[d]) {
      for (const Change& undone : changes_) orientation.set(undone.pair, undone.from);
      return false;
    }
  counts.swap(trial_);
  // As many pairs became two-way as ceased to be, and they exchange places.
  auto ceased = changes_.begin();
  for (const Change& became : changes_)
    if (became.to == both) {
      while (ceased->from != both) ++ceased;
      std::swap(sorted_[position_[became.pair]], sorted_[position_[ceased->pair]]);
      std::swap(position_[became.pair], position_[ceased->pair]);
      ++ceased;
    }
  return true;
}

// False if the chain spends too little of its time within the target bounds. The dimensions to blame then
// lose slack, which can happen only so often.
bool SimplexChain::walk(i64 steps, const Control& control) {
  // Moves of cliques cost the most by far.
  constexpr Move mix[] = {flip,    flip,    flip,    flip,    flip,    flip,    flip,    flip,
                          two_way, two_way, two_way, two_way, two_way, permute, permute, swap};
  Orientation orientation(skeleton_, ways_, std::ssize(counts) - 1, control);
  sort_pairs();
  std::vector<i64> above(counts.size());
  for (i64 taken = 0, counted = 0; counted < steps && !control.stopped(); ++taken) {
    if (taken > 4 * counted + 10'000 + std::ssize(ways_)) {
      const i64 worst = std::ranges::max(above);
      for (u64 d = 2; d < counts.size(); ++d)
        if (2 * above[d] >= worst) slack_[d] /= 4;
      return false;
    }
    const Move move = mix[random_.below(std::size(mix))];
    propose(move);
    ++proposed[move];
    accepted[move] += !changes_.empty() && attempt(orientation);
    bool within = true;
    for (u64 d = 2; d < counts.size(); ++d)
      if (counts[d] > upper_[d]) {
        ++above[d];
        within = false;
      }
    counted += within;
    inside += within;
  }
  return true;
}

void SimplexChain::advance(i64 steps, const Control& control) {
  if (ways_.empty()) return;
  const auto ways = ways_;
  const auto before = counts;
  while (!walk(steps, control)) {
    ways_ = ways;
    counts = before;
    ++narrowings;
  }
}

void SimplexChain::edges(Out<u32> sources, Out<u32> targets) const {
  for (u64 pair = 0, e = 0; pair < ways_.size(); ++pair)
    for (int end : {0, 1})
      if (ways_[pair] >> end & 1) {
        sources[e] = skeleton_.pairs[pair][end];
        targets[e++] = skeleton_.pairs[pair][1 - end];
      }
}

}  // namespace neurograph
