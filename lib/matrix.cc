// Making matrices, and moving numbers between them and the caller's arrays.
#include "mmtrack/matrix.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

namespace mmtrack {
namespace {

/// Calls `visit` with a zero of the type of the tensor's real parts, and with their number per element.
template <class Visitor>
void for_element(Element element, Visitor visit)
{
    constexpr std::integral_constant<int, 1> one;
    constexpr std::integral_constant<int, 2> two;
    switch (element) {
        case Element::int64: return visit(std::int64_t{}, one);
        case Element::float32: return visit(float{}, one);
        case Element::float64: return visit(double{}, one);
        case Element::complex64: return visit(float{}, two);
        case Element::complex128: return visit(double{}, two);
    }
}

/// A `step` that is known when compiling lets the loop be vectorised.
template <class Part, class Step>
MMTRACK_INLINE void read_pairs(const Part* __restrict from, Step step, int count, double scale,
                               float* __restrict re, float* __restrict im)
{
    for (std::ptrdiff_t j = 0; j < count; ++j) {
        re[j] = static_cast<float>(scale * from[j * step]);
        im[j] = static_cast<float>(scale * from[j * step + 1]);
    }
}

template <class Part, class Step>
MMTRACK_INLINE void read_reals(const Part* __restrict from, Step step, int count, double scale,
                               float* __restrict re)
{
    for (std::ptrdiff_t j = 0; j < count; ++j) re[j] = static_cast<float>(scale * from[j * step]);
}

/// Four floats, for the one job that xsimd's older versions cannot do: a transpose.
using Quad = float __attribute__((vector_size(16), may_alias));

/// to = sign · fromᵀ, in tiles of 4 x 4. `to` must have zeros in its padding.
void transpose_plane(const RealMatrix& from, float sign, const RealMatrix& to)
{
    for (int i = 0; i < from.rows; i += 4) {
        for (int j = 0; j < from.cols; j += 4) {
            Quad in[4] = {};
            for (int r = 0; r < 4; ++r)
                if (i + r < from.rows)
                    in[r] = sign * *reinterpret_cast<Quad*>(from.re + (i + r) * from.stride + j);
            const Quad a = __builtin_shufflevector(in[0], in[1], 0, 4, 1, 5);
            const Quad b = __builtin_shufflevector(in[0], in[1], 2, 6, 3, 7);
            const Quad c = __builtin_shufflevector(in[2], in[3], 0, 4, 1, 5);
            const Quad d = __builtin_shufflevector(in[2], in[3], 2, 6, 3, 7);
            const Quad out[4] = {
                __builtin_shufflevector(a, c, 0, 1, 4, 5), __builtin_shufflevector(a, c, 2, 3, 6, 7),
                __builtin_shufflevector(b, d, 0, 1, 4, 5), __builtin_shufflevector(b, d, 2, 3, 6, 7)};
            for (int r = 0; r < 4; ++r)
                if (j + r < to.rows) *reinterpret_cast<Quad*>(to.re + (j + r) * to.stride + i) = out[r];
        }
    }
}

void clear_padding(const RealMatrix& a)
{
    if (a.cols % kLanes)
        for (int i = 0; i < a.rows; ++i) a.set_vector(i, padded(a.cols) - kLanes, Floats(0.0f));
}

/// Copies one plane of `shape`, starting at `from`. The view must be of a whole matrix.
template <class T>
void copy_plane(const Factor<T>& shape, const float* from, float sign, const RealMatrix& to)
{
    float* start = const_cast<float*>(from);
    if (shape.col_step == 1) {
        const RealMatrix source{start, start, shape.rows, shape.cols, shape.row_step};
        fill(to, [&](int i, int j) { return source.vector(i, j) * sign; });
    } else {
        clear_padding(to);
        transpose_plane({start, start, shape.cols, shape.rows, shape.col_step}, sign, to);
    }
}

}  // namespace

template <class T>
Dense<T> Dense<T>::uninitialised(int rows, int cols)
{
    // Rows a power of two apart would compete for the same few cache sets.
    const std::ptrdiff_t stride =
        std::max(padded(cols), kLanes) + (cols >= 128 && padded(cols) % 64 == 0 ? 16 : 0);
    const std::size_t plane = rows * stride;
    float* memory = scratch<float>(kComplex ? 2 * plane : plane);
    return {memory, kComplex ? memory + plane : memory, rows, cols, stride};
}

template <class T>
Dense<T> Dense<T>::zeros(int rows, int cols)
{
    const Dense a = uninitialised(rows, cols);
    std::memset(a.re, 0, rows * a.stride * sizeof(T));
    return a;
}

template <class T>
Dense<T> Dense<T>::identity(int size)
{
    const Dense a = zeros(size, size);
    for (int i = 0; i < size; ++i) a.set(i, i, 1);
    return a;
}

template <class T>
Dense<T> Dense<T>::from(const Tensor& source, double scale)
{
    const Tensor table = source.as_matrix();
    const Dense a = uninitialised(table.shape[0], table.shape[1]);
    a.read(table, scale);
    return a;
}

template <class T>
void Dense<T>::read(const Tensor& source, double scale) const
{
    const Tensor table = source.as_matrix();
    assert(table.shape[0] == rows && table.shape[1] == cols);
    clear_padding(real());
    if (kComplex) clear_padding(imag());
    for_element(table.element, [&](auto zero, auto parts) {
        using Part = decltype(zero);
        const std::ptrdiff_t step = table.strides[1] / static_cast<std::ptrdiff_t>(sizeof(Part));
        for (int i = 0; i < rows; ++i) {
            const Part* from = reinterpret_cast<const Part*>(table.data + i * table.strides[0]);
            float *to_re = re + i * stride, *to_im = im + i * stride;
            if constexpr (kComplex && parts == 2) {
                if (step == 2) read_pairs(from, parts, cols, scale, to_re, to_im);
                else read_pairs(from, step, cols, scale, to_re, to_im);
            } else {
                if (step == 1) read_reals(from, std::integral_constant<int, 1>{}, cols, scale, to_re);
                else read_reals(from, step, cols, scale, to_re);
                if (kComplex) std::fill_n(to_im, cols, 0.0f);
            }
        }
    });
}

template <class T>
void Dense<T>::write(const Tensor& target, double scale) const
{
    const Tensor table = target.as_matrix();
    assert(table.shape[0] == rows && table.shape[1] == cols);
    assert(table.element == (kComplex ? Element::complex128 : Element::float64));
    const auto write_rows = [&](auto step) {
        for (int i = 0; i < rows; ++i) {
            double* __restrict to = reinterpret_cast<double*>(table.data + i * table.strides[0]);
            for (std::ptrdiff_t j = 0; j < cols; ++j) {
                to[j * step] = scale * re[i * stride + j];
                if (kComplex) to[j * step + 1] = scale * im[i * stride + j];
            }
        }
    };
    constexpr std::integral_constant<int, kComplex ? 2 : 1> parts;
    const std::ptrdiff_t step = table.strides[1] / static_cast<std::ptrdiff_t>(sizeof(double));
    if (step == parts) write_rows(parts);
    else write_rows(step);
}

template struct Dense<float>;
template struct Dense<Complex>;

Matrix copy(const Factor<Complex>& a)
{
    const Matrix b = Matrix::uninitialised(a.rows, a.cols);
    copy_plane(a, a.re, 1, b.real());
    copy_plane(a, a.im, a.conjugate ? -1 : 1, b.imag());
    return b;
}

RealMatrix copy(const Factor<float>& a)
{
    const RealMatrix b = RealMatrix::uninitialised(a.rows, a.cols);
    copy_plane(a, a.re, 1, b);
    return b;
}

Matrix repeat_columns(const Matrix& a, int times)
{
    if (times == 1) return copy(a);
    const Matrix b = Matrix::uninitialised(a.rows, a.cols * times);
    for (const auto& [from, to] : {std::pair{a.real(), b.real()}, std::pair{a.imag(), b.imag()}}) {
        clear_padding(to);
        for (int i = 0; i < a.rows; ++i) {
            float* row = to.re + i * to.stride;
            if (times == 4) {  // the usual number of chains, and one store
                for (int j = 0; j < a.cols; ++j) reinterpret_cast<Quad*>(row)[j] = from(i, j) - Quad{};
            } else {
                for (int n = 0; n < times; ++n)
                    for (int j = 0; j < a.cols; ++j) row[j * times + n] = from(i, j);
            }
        }
    }
    return b;
}

double largest_part(const Tensor& source)
{
    double largest = 0;
    for_element(source.element, [&](auto zero, auto parts) {
        using Part = decltype(zero);
        // Without their signs, floats order as their bits do, with NaN above infinity.
        using Bits = std::conditional_t<sizeof(Part) == 4, std::int32_t, std::int64_t>;
        Bits most = 0;
        const auto scan = [&](const char* start, std::ptrdiff_t count) {
            Bits run = most;
            for (std::ptrdiff_t n = 0; n < count; ++n) {
                const Part size = std::abs(reinterpret_cast<const Part*>(start)[n]);
                Bits bits;
                std::memcpy(&bits, &size, sizeof bits);
                run = std::max(run, bits);
            }
            most = run;
        };
        // The trailing axes that are contiguous make one run.
        std::ptrdiff_t count = parts;
        std::array<int, Tensor::kMaxRank> outer = source.shape;
        for (int axis = source.rank - 1;
             axis >= 0 && source.strides[axis] == count * std::ptrdiff_t{sizeof(Part)}; --axis)
            count *= std::exchange(outer[axis], 1);
        const auto& step = source.strides;
        for (int i = 0; i < outer[0]; ++i)
            for (int j = 0; j < outer[1]; ++j)
                for (int k = 0; k < outer[2]; ++k)
                    for (int l = 0; l < outer[3]; ++l)
                        scan(source.data + i * step[0] + j * step[1] + k * step[2] + l * step[3], count);
        Part value;
        std::memcpy(&value, &most, sizeof value);
        largest = static_cast<double>(value);
    });
    return largest;
}

}  // namespace mmtrack
