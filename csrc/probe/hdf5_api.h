// The part of HDF5's C interface that the probe uses, from 1.10.3 on.
//
// The library is the one that h5py has loaded, which is unknown at build time and may have no headers. Like
// h5py, this needs the symbols that HDF5 calls deprecated.
#pragma once

#include <dlfcn.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef int64_t Id;
typedef uint64_t Size;

enum { DEFAULT = 0, READ_ONLY = 0, BY_NAME = 0, STORED_ORDER = 2, ASCENDING = 1, SET = 0, MOST_AXES = 32 };
enum { GROUP = 0, DATASET = 1, NAMED_TYPE = 2 };
enum { HARD_LINK = 0, EXTERNAL_LINK = 64 };
enum { COMPACT = 0, CHUNKED = 2, VIRTUAL = 3 };
enum { INTEGER = 0, FLOAT = 1, STRING = 3, COMPOUND = 6, ENUM = 8, SEQUENCE = 9, ARRAY = 10 };
enum { BASIC_INFO = 1, ALL_INFO = 31 };

// H5O_info1_t.
typedef struct {
  unsigned long file;
  uint64_t address;
  int kind;
  unsigned links;
  uint64_t rest[64];
} ObjectInfo;

// The information on a link starts with its kind, in each version.
typedef int Visitor(Id parent, const char* name, const int* info, void* context);
typedef void* Allocator(size_t size, void* context);
typedef void Releaser(void* item, void* context);

#define HDF5_FUNCTIONS(F)                                                      \
  F(int, H5open, void)                                                         \
  F(int, H5Eset_auto2, Id, void*, void*)                                       \
  F(Id, H5Fopen, const char*, unsigned, Id)                                    \
  F(int, H5Fclose, Id)                                                         \
  F(int, H5Fget_filesize, Id, Size*)                                           \
  F(Id, H5Iget_file_id, Id)                                                    \
  F(int, H5Idec_ref, Id)                                                       \
  F(Id, H5Oopen, Id, const char*, Id)                                          \
  F(int, H5Oget_info2, Id, ObjectInfo*, unsigned)                              \
  F(int, H5Gget_info, Id, void*)                                               \
  F(int, H5Literate, Id, int, int, Size*, Visitor*, void*)                     \
  F(int, H5Aiterate2, Id, int, int, Size*, Visitor*, void*)                    \
  F(Id, H5Aopen, Id, const char*, Id)                                          \
  F(Id, H5Aget_type, Id)                                                       \
  F(Id, H5Aget_space, Id)                                                      \
  F(int, H5Aread, Id, Id, void*)                                               \
  F(Id, H5Dget_type, Id)                                                       \
  F(Id, H5Dget_space, Id)                                                      \
  F(Id, H5Dget_create_plist, Id)                                               \
  F(Size, H5Dget_storage_size, Id)                                             \
  F(int, H5Dread, Id, Id, Id, Id, Id, void*)                                   \
  F(int, H5Dvlen_reclaim, Id, Id, Id, void*)                                   \
  F(Id, H5Pcreate, Id)                                                         \
  F(int, H5Pset_cache, Id, int, size_t, size_t, double)                        \
  F(int, H5Pset_vlen_mem_manager, Id, Allocator*, void*, Releaser*, void*)     \
  F(int, H5Pget_layout, Id)                                                    \
  F(int, H5Pget_chunk, Id, int, Size*)                                         \
  F(int, H5Pget_nfilters, Id)                                                  \
  F(int, H5Pget_external_count, Id)                                            \
  F(Id, H5Screate_simple, int, const Size*, const Size*)                       \
  F(int, H5Sget_simple_extent_ndims, Id)                                       \
  F(int, H5Sget_simple_extent_dims, Id, Size*, Size*)                          \
  F(int64_t, H5Sget_simple_extent_npoints, Id)                                 \
  F(int, H5Sselect_hyperslab, Id, int, const Size*, Size*, const Size*, Size*) \
  F(Id, H5Tcopy, Id)                                                           \
  F(Id, H5Tget_native_type, Id, int)                                           \
  F(size_t, H5Tget_size, Id)                                                   \
  F(size_t, H5Tget_precision, Id)                                              \
  F(int, H5Tget_offset, Id)                                                    \
  F(Id, H5Tget_super, Id)                                                      \
  F(int, H5Tget_nmembers, Id)                                                  \
  F(Id, H5Tget_member_type, Id, unsigned)                                      \
  F(size_t, H5Tget_member_offset, Id, unsigned)                                \
  F(int, H5Tget_class, Id)                                                     \
  F(int, H5Tdetect_class, Id, int)                                             \
  F(int, H5Tis_variable_str, Id)

#define DECLARE(result, name, ...) static result (*name)(__VA_ARGS__);
HDF5_FUNCTIONS(DECLARE)
// Classes of property lists.
static const Id *file_access_class, *transfer_class;

static bool load_hdf5(const char* path) {
  void* library = dlopen(path, RTLD_LAZY);
  if (!library) return false;
  // Since 1.12 some names carry the version of their interface.
#define LOAD(result, name, ...)                                                                     \
  if (!(*(void**)& name = dlsym(library, #name)) && !(*(void**)& name = dlsym(library, #name "2"))) \
    return false;
  HDF5_FUNCTIONS(LOAD)
  file_access_class = dlsym(library, "H5P_CLS_FILE_ACCESS_ID_g");
  transfer_class = dlsym(library, "H5P_CLS_DATASET_XFER_ID_g");
  return file_access_class && transfer_class && H5open() >= 0 && H5Eset_auto2(DEFAULT, NULL, NULL) >= 0;
}
