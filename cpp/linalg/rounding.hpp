// Arrays in single precision, made from those in double precision and back.
#pragma once

#include <algorithm>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "linalg/dense.hpp"
#include "linalg/parallel.hpp"
#include "linalg/storage.hpp"

namespace tanspec {

template <class From, class To>
void convert(const From* source, Index size, To* result) {
  constexpr Index kChunk = 65536;
  constexpr double kElementCost = 20;  // in flops
  const int chunks = static_cast<int>((size + kChunk - 1) / kChunk);
  parallel_for(chunks, kElementCost * static_cast<double>(size), [&](int chunk) {
    const Index first = chunk * kChunk;
    const Index length = std::min(kChunk, size - first);
    Eigen::Map<Vector<To>>(result + first, length) =
        Eigen::Map<const Vector<From>>(source + first, length).template cast<To>();
  });
}

// One copy of each array that it is shown. The arrays must outlive it, and never change.
template <class Scalar>
class RoundedCopies {
 public:
  explicit RoundedCopies(std::string scratch) : scratch_(std::move(scratch)) {}

  // If it may, the copy goes to the scratch folder, should there be one.
  const Single<Scalar>* of(const Scalar* data, Index size, bool may_spill) {
    const std::scoped_lock lock(mutex_);
    if (const auto known = copies_.find(data); known != copies_.end()) return known->second.data();
    Storage<Single<Scalar>> copy(size);
    convert(data, size, copy.data());
    if (may_spill && !scratch_.empty()) copy.spill(scratch_);
    return copies_.emplace(data, std::move(copy)).first->second.data();
  }

 private:
  std::string scratch_;
  std::map<const Scalar*, Storage<Single<Scalar>>> copies_;
  std::mutex mutex_;
};

}  // namespace tanspec
