#include "linalg/storage.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <new>
#include <system_error>

namespace tanspec {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20U;
// macOS refuses to write 2 GiB or more at once.
constexpr std::size_t kLargestWrite = std::size_t{1} << 30U;

}  // namespace

// Large buffers ask for huge pages: they are read block by block, which defeats the TLB.
// They are aligned by hand, since glibc seldom uses again what posix_memalign has handed out.
Bytes::Bytes(std::size_t size) : size_(size) {
  const std::size_t unit = size >= kHugePage ? kHugePage : kCacheLine;
  std::size_t room = size + kCacheLine + unit;
  void* const block = std::malloc(room);
  if (block == nullptr) throw std::bad_alloc();
  void* data = block;
  std::align(unit, size + kCacheLine, data, room);
  data_ = {data, Release{block, 0}};
#ifdef MADV_HUGEPAGE
  // The rest keeps small pages, so that a buffer takes no more memory than its size.
  if (unit == kHugePage) madvise(data, size - size % kHugePage, MADV_HUGEPAGE);
#endif
}

void Bytes::Release::operator()(void* data) const {
  if (block != nullptr) {
    std::free(block);
  } else {
    munmap(data, mapped);
  }
}

void Bytes::spill(const std::string& folder) {
  if (size_ == 0) return;
  const auto failure = [&](int code) {
    return std::system_error(code, std::generic_category(),
                             "cannot use the scratch folder " + folder);
  };
  std::string name = folder + "/tanspec-XXXXXX";
  const int file = mkstemp(name.data());
  if (file < 0) throw failure(errno);
  unlink(name.c_str());
  // Written rather than copied into the mapping, so that a full disk is an error and no signal.
  std::size_t written = 0;
  while (written < size_) {
    const ssize_t step = write(file, static_cast<const char*>(data()) + written,
                               std::min(size_ - written, kLargestWrite));
    if (step < 0 && errno != EINTR) break;
    if (step > 0) written += step;
  }
  void* const mapping = written < size_
                            ? MAP_FAILED
                            : mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  const int code = errno;
  close(file);
  if (mapping == MAP_FAILED) throw failure(code);
  data_ = {mapping, Release{nullptr, size_}};
}

}  // namespace tanspec
