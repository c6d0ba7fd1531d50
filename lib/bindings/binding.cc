#include "binding.h"

#include <limits>
#include <optional>
#include <string>

namespace mmtrack::bindings {
namespace {

using NumPy = py::detail::npy_api;

/// Products of a few axis lengths must fit in an int.
constexpr py::ssize_t kMostElements = std::numeric_limits<int>::max() / 8;

/// The Element of an array that a kernel can read where it lies.
std::optional<Element> direct_element(const py::array& array)
{
    const py::dtype type = array.dtype();
    if (!(array.flags() & NumPy::NPY_ARRAY_ALIGNED_) || type.byteorder() != '=') return {};
    switch (type.num()) {
        case NumPy::NPY_INT64_: return Element::int64;
        case NumPy::NPY_FLOAT_: return Element::float32;
        case NumPy::NPY_DOUBLE_: return Element::float64;
        case NumPy::NPY_CFLOAT_: return Element::complex64;
        case NumPy::NPY_CDOUBLE_: return Element::complex128;
        default: return {};
    }
}

Tensor view_of(const py::array& array, Element element)
{
    Tensor view{static_cast<char*>(const_cast<void*>(array.data())), element, static_cast<int>(array.ndim())};
    for (int axis = 0; axis < view.rank; ++axis) {
        view.shape[axis] = static_cast<int>(array.shape()[axis]);
        view.strides[axis] = array.strides()[axis];
    }
    return view;
}

void check_shape(const char* name, const py::array& array, std::initializer_list<Axis> axes)
{
    bool fits = array.ndim() == static_cast<py::ssize_t>(axes.size());
    for (std::size_t n = 0; fits && n < axes.size(); ++n) {
        const py::ssize_t length = array.shape()[n];
        if (length > kMostElements || array.size() > kMostElements)
            throw py::value_error(std::string(name) + " is too large");
        Size* size = axes.begin()[n].size;
        if (size && size->value < 0 && length >= size->least) size->value = static_cast<int>(length);
        fits = length == (size ? size->value : axes.begin()[n].length);
    }
    if (fits) return;
    std::string wanted;
    for (const Axis& axis : axes) {
        const int length = axis.size ? axis.size->value : axis.length;
        wanted += wanted.empty() ? "" : ", ";
        wanted += length >= 0 ? std::to_string(length) : std::to_string(axis.size->least) + " or more";
    }
    throw py::value_error(std::string(name) + " must have shape [" + wanted + "], not " +
                          std::string(py::str(py::list(array.attr("shape")))));
}

/// `kinds` are the dtype kinds that are accepted, and `meaning` says so in words.
Tensor input(const char* name, py::handle object, std::initializer_list<Axis> axes, std::string_view kinds,
             const char* meaning)
{
    if (!py::isinstance<py::array>(object))
        throw py::type_error(std::string(name) + " must be a NumPy array");
    auto array = py::reinterpret_borrow<py::array>(object);
    const char kind = array.dtype().kind();
    if (kinds.find(kind) == kinds.npos)
        throw py::type_error(std::string(name) + " must hold " + meaning + ", not " +
                             std::string(py::str(array.dtype())));
    check_shape(name, array, axes);
    if (const auto element = direct_element(array)) return view_of(array, *element);
    array = array.attr("astype")(kind == 'c' ? "complex128" : kind == 'f' ? "float64" : "int64");
    py::detail::loader_life_support::add_patient(array);
    return view_of(array, kind == 'c'   ? Element::complex128
                          : kind == 'f' ? Element::float64
                                        : Element::int64);
}

Output output(std::initializer_list<int> shape, int type, Element element)
{
    Py_intptr_t lengths[Tensor::kMaxRank];
    std::copy(shape.begin(), shape.end(), lengths);
    // py::array's own constructor builds two vectors on the heap, which costs as much as the array.
    const NumPy& numpy = NumPy::get();
    const auto array = py::reinterpret_steal<py::array>(
        numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_, numpy.PyArray_DescrFromType_(type),
                                    static_cast<int>(shape.size()), lengths, nullptr, nullptr, 0, nullptr));
    if (!array) throw py::error_already_set();
    return {view_of(array, element), array};
}

}  // namespace

Tensor complex_input(const char* name, py::handle object, std::initializer_list<Axis> axes)
{
    return input(name, object, axes, "cfiub", "numbers");
}

Tensor real_input(const char* name, py::handle object, std::initializer_list<Axis> axes)
{
    return input(name, object, axes, "fiub", "real numbers");
}

Tensor index_input(const char* name, py::handle object, std::initializer_list<Axis> axes, int limit)
{
    const Tensor view = input(name, object, axes, "iu", "whole numbers");
    for (int i = 0; i < view.shape[0]; ++i)
        for (int j = 0; j < view.shape[1]; ++j)
            for (int k = 0; k < view.shape[2]; ++k)
                if (const auto index = view.at<std::int64_t>(i, j, k); index < 0 || index >= limit)
                    throw py::value_error(std::string(name) + " must be from 0 to " +
                                          std::to_string(limit - 1));
    return view;
}

void require(bool condition, const char* message)
{
    if (!condition) throw py::value_error(message);
}

Output complex_output(std::initializer_list<int> shape)
{
    return output(shape, NumPy::NPY_CDOUBLE_, Element::complex128);
}
Output real_output(std::initializer_list<int> shape)
{
    return output(shape, NumPy::NPY_DOUBLE_, Element::float64);
}
Output index_output(std::initializer_list<int> shape)
{
    return output(shape, NumPy::NPY_INT64_, Element::int64);
}

}  // namespace mmtrack::bindings
