#include "backfit/numeric/buffer.hpp"

// Sanitizers can watch only what comes from the heap.
#if defined(__linux__) && !defined(BACKFIT_SANITIZED)
#define BACKFIT_HUGE_PAGES
#include <sys/mman.h>

#include <atomic>
#endif

namespace backfit {
namespace {

constexpr std::align_val_t kCacheLine{64};

#ifdef BACKFIT_HUGE_PAGES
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

// Even huge pages cost a pass to clear, so a few freed blocks wait for a request of their size.
// A block's address leaves room for its size in pages. With no lock, a fork finds none held.
constexpr std::size_t kLargestSpare = 4 * kHugePage;
std::atomic<std::uintptr_t> spares[6];

void release(std::uintptr_t spare) {
  if (spare)
    munmap(reinterpret_cast<void*>(spare & ~(kHugePage - 1)), spare % kHugePage * kHugePage);
}

void* take_pages(std::size_t bytes) {
  for (auto& slot : spares) {
    std::uintptr_t spare = slot;
    if (spare % kHugePage * kHugePage == bytes && slot.compare_exchange_strong(spare, 0))
      return reinterpret_cast<void*>(spare - bytes / kHugePage);
  }
  if (bytes > kLargestSpare)
    for (auto& slot : spares) release(slot.exchange(0));
  return map_huge_pages(bytes);
}

void give_pages(void* memory, std::size_t bytes) {
  if (bytes > kLargestSpare) return static_cast<void>(munmap(memory, bytes));
  // The newest block pushes the others along, and the oldest out.
  std::uintptr_t spare = reinterpret_cast<std::uintptr_t>(memory) + bytes / kHugePage;
  for (auto& slot : spares)
    if (spare) spare = slot.exchange(spare);
  release(spare);
}
#endif

}  // namespace

void* allocate_bytes(std::size_t bytes) {
#ifdef BACKFIT_HUGE_PAGES
  if (is_large(bytes)) return take_pages(in_huge_pages(bytes));
#endif
  return ::operator new(bytes, kCacheLine);
}

void prefer_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#ifdef BACKFIT_HUGE_PAGES
  if (bytes < 2 * kHugePage) return;
  const auto address = reinterpret_cast<std::uintptr_t>(memory);
  const std::size_t head = in_huge_pages(address) - address;
  madvise(static_cast<char*>(memory) + head, (bytes - head) / kHugePage * kHugePage, MADV_HUGEPAGE);
#endif
}

void free_bytes(void* memory, [[maybe_unused]] std::size_t bytes) noexcept {
#ifdef BACKFIT_HUGE_PAGES
  if (is_large(bytes)) return give_pages(memory, in_huge_pages(bytes));
#endif
  ::operator delete(memory, kCacheLine);
}

}  // namespace backfit
