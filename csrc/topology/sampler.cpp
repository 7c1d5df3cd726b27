// The two null models that ignore simplices. The graph's rows are ascending, without self-edges.
#include "topology/sampler.hpp"

#include "topology/random.hpp"

namespace neurograph {
namespace {

// Floyd's algorithm draws m of the n(n - 1) ordered pairs in m steps, however dense the graph.
class RandomSampler final : public Sampler {
 public:
  RandomSampler(const Relation& graph, Random random)
      : Sampler(0), n_(graph.rows()), chosen_(graph.items.size()), random_(random) {}

  void advance(i64, const Control& control) override {
    constexpr u64 empty = ~u64{0};
    std::vector<u64> table(std::bit_ceil(2 * chosen_.size() + 2), empty);
    const int shift = 64 - std::countr_zero(table.size());
    auto insert = [&](u64 pair) {
      u64 at = pair * 0x9e3779b97f4a7c15 >> shift;
      while (table[at] != empty && table[at] != pair) at = (at + 1) & (table.size() - 1);
      return std::exchange(table[at], pair) == empty;
    };
    u64 last = n_ * (n_ - 1) - chosen_.size();
    for (u64& pair : chosen_) {
      if (control.stopped()) return;
      if (!insert(pair = random_.below(last + 1))) insert(pair = last);
      ++last;
    }
  }

  void edges(Out<u32> sources, Out<u32> targets) const override {
    for (u64 e = 0; e < chosen_.size(); ++e) {
      const u64 source = chosen_[e] / (n_ - 1), other = chosen_[e] % (n_ - 1);
      sources[e] = static_cast<u32>(source);
      targets[e] = static_cast<u32>(other + (other >= source));
    }
  }

 private:
  u64 n_;
  std::vector<u64> chosen_;
  Random random_;
};

// Two edges exchange their targets, or a cycle of three is reversed; without the latter, some graphs cannot
// be reached. The chance of a proposal depends only on the degrees, so its reverse is as likely. A refused
// move counts as a step: trying again would favour graphs that have many moves.
class DegreeSampler final : public Sampler {
 public:
  DegreeSampler(const Relation& graph, Random random)
      : Sampler(2),
        offsets_(graph.offsets),
        targets_(graph.items.begin(), graph.items.end()),
        random_(random) {
    sources_.reserve(targets_.size());
    for (u32 v = 0; v < graph.rows(); ++v) sources_.insert(sources_.end(), graph[v].size(), v);
  }

  void advance(i64 steps, const Control& control) override {
    for (i64 step = 0; step < steps && !targets_.empty() && !control.stopped(); ++step) {
      const bool cycle = random_.below(8) == 0;
      const u64 edge = random_.below(targets_.size());
      ++proposed[cycle];
      accepted[cycle] +=
          cycle ? reverse(sources_[edge], targets_[edge]) : exchange(sources_[edge], targets_[edge]);
    }
  }

  void edges(Out<u32> sources, Out<u32> targets) const override {
    std::ranges::copy(sources_, sources.begin());
    std::ranges::copy(targets_, targets.begin());
  }

 private:
  Out<u32> row(u32 v) { return {targets_.data() + offsets_[v], targets_.data() + offsets_[v + 1]}; }
  bool has(u32 source, u32 target) { return std::ranges::binary_search(row(source), target); }

  void redirect(u32 source, u32 from, u32 to) {
    const auto old = std::ranges::lower_bound(row(source), from),
               place = std::ranges::lower_bound(row(source), to);
    if (old < place) {
      *std::move(old + 1, place, old) = to;
    } else {
      std::move_backward(place, old, old + 1);
      *place = to;
    }
  }

  bool exchange(u32 a, u32 b) {
    const u64 edge = random_.below(targets_.size());
    const u32 c = sources_[edge], d = targets_[edge];
    if (a == d || c == b || has(a, d) || has(c, b)) return false;
    redirect(a, b, d);
    redirect(c, d, b);
    return true;
  }

  bool reverse(u32 a, u32 b) {
    if (row(b).empty()) return false;
    const u32 c = row(b)[random_.below(row(b).size())];
    if (!has(c, a) || has(b, a) || has(c, b) || has(a, c)) return false;
    redirect(a, b, c);
    redirect(b, c, a);
    redirect(c, a, b);
    return true;
  }

  In<i64> offsets_;
  std::vector<u32> sources_, targets_;
  Random random_;
};

}  // namespace

Sampler* new_random_sampler(const Relation& graph, u64 seed, u64 stream) {
  return new RandomSampler(graph, {seed, stream});
}

Sampler* new_degree_sampler(const Relation& graph, u64 seed, u64 stream) {
  return new DegreeSampler(graph, {seed, stream});
}

}  // namespace neurograph
