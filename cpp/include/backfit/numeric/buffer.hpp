// Owned and borrowed arrays.
#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>
#include <vector>

namespace backfit {

using Index = std::ptrdiff_t;
using Row = std::int32_t;  // Row numbers are stored in 32 bits to halve memory traffic.

void* allocate_bytes(std::size_t bytes);
void free_bytes(void* memory, std::size_t bytes) noexcept;
// A hint for a large block from elsewhere, before it is first written.
void prefer_huge_pages(void* memory, std::size_t bytes);

// Leaves elements uninitialized, aligns to a cache line and asks for huge pages when large.
template <class T>
struct BufferAllocator {
  using value_type = T;
  BufferAllocator() = default;
  template <class U>
  BufferAllocator(const BufferAllocator<U>&) {}
  T* allocate(std::size_t n) { return static_cast<T*>(allocate_bytes(n * sizeof(T))); }
  void deallocate(T* p, std::size_t n) noexcept { free_bytes(p, n * sizeof(T)); }
  template <class U>
  void construct(U* p) {
    ::new (static_cast<void*>(p)) U;
  }
  bool operator==(const BufferAllocator&) const { return true; }
  bool operator!=(const BufferAllocator&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, BufferAllocator<T>>;

// A read-only view of contiguous values that someone else owns.
template <class T>
class View {
 public:
  View() = default;
  View(const T* data, Index size) : data_(data), size_(size) {}
  template <class Allocator>
  View(const std::vector<T, Allocator>& v) : data_(v.data()), size_(static_cast<Index>(v.size())) {}

  const T& operator[](Index i) const { return data_[i]; }
  const T* data() const { return data_; }
  const T* begin() const { return data_; }
  const T* end() const { return data_ + size_; }
  const T& back() const { return data_[size_ - 1]; }
  Index size() const { return size_; }
  bool empty() const { return size_ == 0; }

 private:
  const T* data_ = nullptr;
  Index size_ = 0;
};

using Values = View<double>;

}  // namespace backfit
