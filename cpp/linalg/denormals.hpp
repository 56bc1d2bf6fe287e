// Products of faint tensor elements underflow in single precision, where x86 slows a hundredfold.
#pragma once

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace tanspec {

// While it lives and is active, this thread reads and writes denormal numbers as zero.
class FlushedDenormals {
 public:
#ifdef __SSE2__
  explicit FlushedDenormals(bool is_active) : before_(_mm_getcsr()), is_active_(is_active) {
    if (is_active_) _mm_setcsr(before_ | kFlushResults | kFlushOperands);
  }
  ~FlushedDenormals() {
    if (is_active_) _mm_setcsr(before_);
  }
#else
  explicit FlushedDenormals(bool /*is_active*/) {}
#endif
  FlushedDenormals(const FlushedDenormals&) = delete;
  FlushedDenormals& operator=(const FlushedDenormals&) = delete;

#ifdef __SSE2__
 private:
  static constexpr unsigned kFlushResults = 0x8000;
  static constexpr unsigned kFlushOperands = 0x40;
  unsigned before_;
  bool is_active_;
#endif
};

}  // namespace tanspec
