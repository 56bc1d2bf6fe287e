#include "linalg/storage.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <new>
#include <system_error>

namespace tanspec {
namespace {

constexpr std::align_val_t kAlignment{64};

}  // namespace

Bytes::Bytes(std::size_t size) : data_(::operator new(size, kAlignment), Release{0}), size_(size) {}

void Bytes::Release::operator()(void* data) const {
  if (mapped == 0) {
    ::operator delete(data, kAlignment);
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
    const ssize_t step = write(file, static_cast<const char*>(data()) + written, size_ - written);
    if (step < 0 && errno != EINTR) break;
    if (step > 0) written += step;
  }
  void* const mapping = written < size_
                            ? MAP_FAILED
                            : mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  const int code = errno;
  close(file);
  if (mapping == MAP_FAILED) throw failure(code);
  data_ = {mapping, Release{size_}};
}

}  // namespace tanspec
