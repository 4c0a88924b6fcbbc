#include "backfit/numeric/buffer.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace backfit {
namespace {

constexpr std::align_val_t kCacheLine{64};

#ifdef __linux__
constexpr std::size_t kHugePage = std::size_t{1} << 21;

bool is_large(std::size_t bytes) { return bytes >= 3 * kHugePage / 2; }

std::size_t in_huge_pages(std::size_t bytes) {
  return (bytes + kHugePage - 1) / kHugePage * kHugePage;
}

// Faulting in small pages costs more than most passes over the array. The heap would also keep
// aligned blocks of this size resident long after they are freed.
void* map_huge_pages(std::size_t bytes) {
  void* mapped =
      mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  const auto address = reinterpret_cast<std::uintptr_t>(mapped);
  const std::size_t head = in_huge_pages(address) - address;
  char* memory = static_cast<char*>(mapped) + head;
  if (head > 0) munmap(mapped, head);
  munmap(memory + bytes, kHugePage - head);
  madvise(memory, bytes, MADV_HUGEPAGE);
  return memory;
}
#endif

}  // namespace

void* allocate_bytes(std::size_t bytes) {
#ifdef __linux__
  if (is_large(bytes)) return map_huge_pages(in_huge_pages(bytes));
#endif
  return ::operator new(bytes, kCacheLine);
}

void free_bytes(void* memory, [[maybe_unused]] std::size_t bytes) noexcept {
#ifdef __linux__
  if (is_large(bytes)) return static_cast<void>(munmap(memory, in_huge_pages(bytes)));
#endif
  ::operator delete(memory, kCacheLine);
}

}  // namespace backfit
