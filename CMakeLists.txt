cmake_minimum_required(VERSION 3.20)
project(neurograph LANGUAGES C CXX)

option(NEUROGRAPH_WERROR "Treat compiler warnings in csrc/ as errors" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(MPI COMPONENTS C)
if(NOT MPI_C_FOUND)
  message(FATAL_ERROR
    "neurograph needs MPI, and found none. Install it, then try again:\n"
    "  Debian, Ubuntu:  sudo apt install libopenmpi-dev openmpi-bin\n"
    "  Fedora, RHEL:    sudo dnf install openmpi-devel && module load mpi\n"
    "  macOS:           brew install open-mpi\n"
    "  conda:           conda install -c conda-forge openmpi\n"
    "  a cluster:       module load openmpi (or the site's MPI)\n")
endif()
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)

file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS csrc/*.cpp)
add_library(kernels STATIC ${kernel_sources})
target_include_directories(kernels PUBLIC csrc)
target_link_libraries(kernels PUBLIC Threads::Threads)
target_compile_options(kernels PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
                                       $<$<BOOL:${NEUROGRAPH_WERROR}>:-Werror>)

set(native ${CMAKE_CURRENT_SOURCE_DIR}/src/neurograph/_native)
file(GLOB declarations CONFIGURE_DEPENDS ${native}/*.pxd)
file(GLOB bindings CONFIGURE_DEPENDS ${native}/*.pyx)
foreach(binding ${bindings})
  get_filename_component(name ${binding} NAME_WE)
  add_custom_command(
    OUTPUT ${name}.cpp
    COMMAND Python::Interpreter -m cython --cplus -3 -I ${CMAKE_CURRENT_SOURCE_DIR}/src
            -X boundscheck=False,wraparound=False,initializedcheck=False,cdivision=True
            ${binding} -o ${name}.cpp
    DEPENDS ${binding} ${declarations}
    VERBATIM)
  python_add_library(${name} MODULE WITH_SOABI ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  target_link_libraries(${name} PRIVATE kernels)
  install(TARGETS ${name} DESTINATION neurograph/_native)
endforeach()

# Only _mpi links to MPI, so that everything else loads without it.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import mpi4py; print(mpi4py.get_include())"
  OUTPUT_VARIABLE mpi4py_include OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
target_include_directories(_mpi PRIVATE ${mpi4py_include})
target_compile_definitions(_mpi PRIVATE OMPI_SKIP_MPICXX MPICH_SKIP_MPICXX)
target_link_libraries(_mpi PRIVATE MPI::MPI_C)
set_target_properties(_mpi PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)

include(CheckSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES MPI::MPI_C)
check_symbol_exists(OPEN_MPI mpi.h BUILT_WITH_OPEN_MPI)
target_compile_definitions(_machine PRIVATE
                           NEUROGRAPH_MPI_FAMILY="$<IF:$<BOOL:${BUILT_WITH_OPEN_MPI}>,Open MPI,MPICH>")
