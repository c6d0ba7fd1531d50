# Sets where the Python packages and the shared data are installed.

if(SKBUILD)
  set(MMTRACK_PYTHON_DESTINATION .)
  set(MMTRACK_DATA_DESTINATION "${SKBUILD_DATA_DIR}/share")
  return()
endif()

set(MMTRACK_DATA_DESTINATION share)
set(GR_PYTHON_DIR "" CACHE STRING "Where the Python packages go; by default, where Python looks under the prefix")
if(GR_PYTHON_DIR)
  set(MMTRACK_PYTHON_DESTINATION "${GR_PYTHON_DIR}")
else()
  ask_python(MMTRACK_PYTHON_DESTINATION [[
import pathlib, site, sys
prefix = pathlib.Path(sys.argv[1])
searched = [pathlib.Path(p) for p in (*site.getsitepackages(), site.getusersitepackages())]
inside = [p.relative_to(prefix) for p in searched if p.parent.parent.parent == prefix]
print(inside[0] if inside else "lib/python%d.%d/site-packages" % sys.version_info[:2])
]] "${CMAKE_INSTALL_PREFIX}")
endif()
message(STATUS "Python packages go to ${MMTRACK_PYTHON_DESTINATION} under ${CMAKE_INSTALL_PREFIX}")
