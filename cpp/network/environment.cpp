#include "network/environment.hpp"

namespace tanspec {

EnvironmentLayout::EnvironmentLayout(const MpoBond& bond, Space bra, Space right,
                                     const Sector& total, Omitted omitted)
    : bra_(std::move(bra)),
      right_(std::move(right)),
      total_(total),
      channels_(count(bond.channels)),
      unit_(omitted.unit) {
  starts_.reserve(bond.channels.size() * right_.size() + 1);
  blocks_.reserve(starts_.capacity());
  for (int ket = 0; ket < right_.size(); ++ket) {
    for (int channel = 0; channel < channels_; ++channel) {
      starts_.push_back(count(blocks_));
      if (channel == omitted.unit || channel == omitted.zero || channel == omitted.unread) continue;
      for_each_fusion(bond.channels[channel], right_.sector(ket), [&](const Sector& inner) {
        for_each_fusion(inner.dual(), total_, [&](const Sector& partner) {
          const int row = bra_.find(partner);
          if (row == kAbsent) return;
          blocks_.push_back({row, inner.twice_spin, size_});
          size_ += Index{bra_.dim(row)} * right_.dim(ket);
        });
      });
    }
  }
  starts_.push_back(count(blocks_));
}

std::span<const EnvironmentLayout::Block> EnvironmentLayout::blocks(int channel, int right) const {
  if (right == kAbsent) return {};
  const int index = right * channels_ + channel;
  return {blocks_.begin() + starts_[index], blocks_.begin() + starts_[index + 1]};
}

const EnvironmentLayout::Block* EnvironmentLayout::find(int channel, const Sector& bra,
                                                        const Sector& ket) const {
  for (const Block& block : blocks(channel, right_.find(ket.dual()))) {
    if (bra_.sector(block.bra) == bra) return &block;
  }
  return nullptr;
}

}  // namespace tanspec
