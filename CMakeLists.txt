# One build for `cmake --install` and for pip, which defines SKBUILD. docs/install.md has the options.
cmake_minimum_required(VERSION 3.20)
project(gr-mmtrack LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(MMTRACK_WERROR "Treat compiler warnings as errors" OFF)
option(MMTRACK_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

include(lib/cmake/Dependencies.cmake)
include(lib/cmake/Destinations.cmake)
add_subdirectory(lib)

install(DIRECTORY python/mmtrack python/gnuradio DESTINATION "${MMTRACK_PYTHON_DESTINATION}"
  FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE PATTERN "_native" EXCLUDE)
install(FILES python/_mmtrack_launcher.py DESTINATION "${MMTRACK_PYTHON_DESTINATION}")
install(FILES MANIFEST.yml DESTINATION "${MMTRACK_DATA_DESTINATION}/gnuradio/manifests/mmtrack")
install(DIRECTORY grc/ DESTINATION "${MMTRACK_DATA_DESTINATION}/gnuradio/grc/blocks"
  FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION "${MMTRACK_DATA_DESTINATION}/gnuradio/examples/mmtrack"
  USE_SOURCE_PERMISSIONS PATTERN "__pycache__" EXCLUDE)

if(NOT SKBUILD) # pip writes the command and uninstalls by itself
  configure_file(lib/cmake/mmtrack.in bin/mmtrack @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/mmtrack" DESTINATION bin)
  add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_SOURCE_DIR}/lib/cmake/Uninstall.cmake")
endif()
