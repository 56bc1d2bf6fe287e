// Environments: what is left of <bra| operator |ket> after the sites on one side are contracted.
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "linalg/dense.hpp"
#include "linalg/storage.hpp"
#include "network/mpo.hpp"
#include "tensor/block_tensor.hpp"

namespace tanspec {

// Channels that an environment does not store.
struct Omitted {
  int unit = kAbsent;  // known to be the identity
  int zero = kAbsent;  // known to vanish, or never read
  int unread = kAbsent;
};

// The state  sum E[a', w, b] [ |a'> [ |w> |b> ]^inner ]^total  of a left bra basis, an MPO bond and
// a right ket basis. An ordinary environment L[a', w, a] has a trivial total, and b = dual(a).
class EnvironmentLayout {
 public:
  // The column-major matrix [a', b] of one channel and one inner spin.
  struct Block {
    int bra;
    int inner_spin;
    Index offset;
  };

  EnvironmentLayout() = default;
  EnvironmentLayout(const MpoBond& bond, Space bra, Space right, const Sector& total,
                    Omitted omitted = {});

  [[nodiscard]] const Space& bra() const { return bra_; }
  [[nodiscard]] const Space& right() const { return right_; }
  [[nodiscard]] const Sector& total() const { return total_; }
  [[nodiscard]] int channels() const { return channels_; }
  [[nodiscard]] int unit() const { return unit_; }
  [[nodiscard]] Index size() const { return size_; }
  // Empty if `right` is absent.
  [[nodiscard]] std::span<const Block> blocks(int channel, int right) const;
  // For an ordinary environment: the block L[bra, channel, ket], or null.
  [[nodiscard]] const Block* find(int channel, const Sector& bra, const Sector& ket) const;

 private:
  Space bra_;
  Space right_;
  Sector total_;
  int channels_ = 0;
  int unit_ = kAbsent;
  std::vector<Block> blocks_;
  std::vector<int> starts_;  // by (right, channel)
  Index size_ = 0;
};

struct EnvironmentRef {
  const EnvironmentLayout* layout = nullptr;
  int buffer = 0;

  [[nodiscard]] Operand block(const EnvironmentLayout::Block& block) const {
    return {buffer, layout->bra().dim(block.bra), block.offset};
  }
};

template <class Scalar>
struct Environment {
  EnvironmentLayout layout;
  Storage<Scalar> storage;

  Environment() = default;
  // Not initialised.
  explicit Environment(EnvironmentLayout blocks)
      : layout(std::move(blocks)), storage(layout.size()) {}

  [[nodiscard]] Eigen::Map<Vector<Scalar>> flat() const { return {storage.data(), storage.size()}; }

  [[nodiscard]] auto block(const EnvironmentLayout::Block& block, int right) const {
    return Eigen::Map<Matrix<Scalar>>(storage.data() + block.offset, layout.bra().dim(block.bra),
                                      layout.right().dim(right));
  }
  [[nodiscard]] EnvironmentRef bound(std::vector<Scalar*>& buffers) const {
    return {&layout, add_buffer(buffers, storage.data())};
  }
};

// The environment before the first site, where each space holds one multiplet.
template <class Scalar>
Environment<Scalar> edge_environment(EnvironmentLayout layout) {
  Environment<Scalar> result(std::move(layout));
  result.flat().setOnes();
  return result;
}

// The environment as a matrix [a', (w b)], with the order of its columns left open.
template <class Scalar>
BlockTensor<Scalar> flatten(const Environment<Scalar>& environment) {
  const EnvironmentLayout& layout = environment.layout;
  std::vector<Matrix<Scalar>> rows;
  rows.reserve(layout.bra().size());
  for (int row = 0; row < layout.bra().size(); ++row) rows.emplace_back(layout.bra().dim(row), 0);
  for (int right = 0; right < layout.right().size(); ++right) {
    for (int channel = 0; channel < layout.channels(); ++channel) {
      for (const auto& block : layout.blocks(channel, right)) {
        Matrix<Scalar>& row = rows[block.bra];
        row.conservativeResize(Eigen::NoChange, row.cols() + layout.right().dim(right));
        row.rightCols(layout.right().dim(right)) = environment.block(block, right);
      }
    }
  }
  return map_from_blocks(layout.bra(), rows);
}

// Calls visit(block of the environment, block of the tensor) throughout a neutral channel.
template <class Scalar, class Visit>
void for_each_block(const Environment<Scalar>& environment, int channel, const Layout& layout,
                    Visit visit) {
  auto entries = environment.flat();
  for (int right = 0; right < layout.cols().size(); ++right) {
    for (const auto& block : environment.layout.blocks(channel, right)) {
      const Layout::Block& place = *layout.find(block.bra, right);
      visit(entries.segment(block.offset, Index{place.rows} * place.cols), place);
    }
  }
}

// A neutral channel as the bond tensor [a', b].
template <class Scalar>
BlockTensor<Scalar> channel_of(const Environment<Scalar>& environment, int channel) {
  const EnvironmentLayout& layout = environment.layout;
  BlockTensor<Scalar> tensor(Layout(layout.bra(), layout.right(), layout.total()));
  for_each_block(environment, channel, tensor.layout, [&](const auto& own, const auto& block) {
    tensor.data.segment(block.offset, own.size()) = own;
  });
  return tensor;
}

template <class Scalar>
void set_channel(Environment<Scalar>& environment, int channel, const BlockTensor<Scalar>& tensor) {
  for_each_block(environment, channel, tensor.layout, [&](auto own, const Layout::Block& block) {
    own = tensor.data.segment(block.offset, own.size());
  });
}

}  // namespace tanspec
