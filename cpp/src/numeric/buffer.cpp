#include "backfit/numeric/buffer.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace backfit {
namespace {

constexpr std::size_t kHugePage = std::size_t{1} << 21;

bool is_large(std::size_t bytes) { return bytes >= kHugePage * 3 / 4; }

}  // namespace

void* allocate_bytes(std::size_t bytes) {
  if (!is_large(bytes)) return ::operator new(bytes, std::align_val_t{64});
  // Faulting in small pages costs more than most passes over the array.
  bytes = (bytes + kHugePage - 1) / kHugePage * kHugePage;
  void* memory = ::operator new(bytes, std::align_val_t{kHugePage});
#ifdef MADV_HUGEPAGE
  madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return memory;
}

void free_bytes(void* memory, std::size_t bytes) noexcept {
  ::operator delete(memory, std::align_val_t{is_large(bytes) ? kHugePage : 64});
}

}  // namespace backfit
