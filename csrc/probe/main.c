// Has HDF5 open the objects and attributes of a file, and read some of each dataset, to see if it survives.
//
// parallel/_probe.py starts this program, and explains its arguments. Errors are left for the real reader to
// report. The walk goes level by level, so that a budget is spent on what every reader meets first. It is C
// so that it brings no C++ library along, which might not suit the HDF5 that it loads.
#include <math.h>
#include <search.h>
#include <stdio.h>
#include <sys/stat.h>

#include "hdf5_api.h"
#include "watch.h"

enum { SAMPLE_BYTES = 4 << 10, LARGEST_READ = 16 << 20, QUICK_CACHE_BYTES = 64 << 10 };
// What an entry of a chunk index, and a string in a heap, count for in the budget of bytes.
enum { CHUNK_ENTRY_BYTES = 64, STRING_BYTES = 128 };
// A sound file may be one string, of which HDF5 holds several copies.
enum { COPIES = 4 };

typedef struct Object {
  struct Object* next;
  unsigned long file;
  uint64_t address;
  int depth;
  bool external;
  char path[];
} Object;

static Object* last;
static double objects_left, bytes_left, file_bytes;
static int deepest;
static bool follow_links;
static Id reading;
static double block_bytes;  // What the read at hand has taken out of heaps.

static void release(Id id) {
  if (id >= 0) H5Idec_ref(id);
}

// No one part may take more than half of what is left, so that something remains for small ones.
static bool afford(double bytes) {
  if (bytes > bytes_left / 2) return false;
  bytes_left -= bytes;
  return true;
}

static bool lies_in_heap(Id type) {
  bool found = H5Tis_variable_str(type) > 0 || H5Tdetect_class(type, SEQUENCE) > 0;
  // Asking for the class of strings would also find those of a fixed length.
  const int kind = H5Tget_class(type), parts = kind == COMPOUND ? H5Tget_nmembers(type) : kind == ARRAY;
  for (int i = 0; i < parts && !found; ++i) {
    const Id part = kind == ARRAY ? H5Tget_super(type) : H5Tget_member_type(type, i);
    found = lies_in_heap(part);
    release(part);
  }
  return found;
}

// Where HDF5 puts an item from a heap. Nothing looks at the items, so all get the same place.
static void* room_for_item(size_t size, void* context) {
  (void)context;
  static void* room;
  static size_t room_size;
  if (size > STRING_BYTES && !afford((double)(size - STRING_BYTES))) return NULL;
  // A reader would hold all items of the block, which damage can make many times the same.
  if ((block_bytes += (double)size) > step_bytes) end_with("memory");
  step();
  if (size > room_size) {
    free(room);
    room = malloc(size), room_size = room ? size : 0;
  }
  return room;
}

static void keep_room(void* item, void* context) { (void)item, (void)context; }

// With a part that does not fit, HDF5 writes beyond the buffers of its caller, which need not die at once.
static void check_type(Id type) {
  const int kind = H5Tget_class(type);
  const size_t size = H5Tget_size(type);
  if ((kind == INTEGER || kind == FLOAT) && H5Tget_offset(type) + H5Tget_precision(type) > 8 * size)
    end_with("crash");
  if (kind == ENUM || kind == SEQUENCE || kind == ARRAY) {
    const Id base = H5Tget_super(type);
    if (kind == ENUM && base >= 0 && H5Tget_size(base) != size) end_with("crash");
    check_type(base);
    release(base);
  }
  // A part that lies in a heap has another size in memory than in the file.
  const bool fixed = kind == COMPOUND && !lies_in_heap(type);
  for (int i = 0; kind == COMPOUND && i < H5Tget_nmembers(type); ++i) {
    const Id member = H5Tget_member_type(type, i);
    if (fixed && H5Tget_member_offset(type, i) + H5Tget_size(member) > size) end_with("crash");
    check_type(member);
    release(member);
  }
}

// Reading in the machine's own type makes HDF5 convert, as it does for h5py. Releases the stored type.
static Id in_memory(Id stored) {
  check_type(stored);
  if (lies_in_heap(stored)) return stored;  // h5py keeps what is damaged in such a type.
  Id type = H5Tget_native_type(stored, ASCENDING);
  if (type < 0) type = H5Tcopy(stored);
  release(stored);
  return type;
}

// Room for the values of a space, or NULL if there are none or too many.
static void* buffer_for(Id type, Id space) {
  const double bytes = (double)H5Sget_simple_extent_npoints(space) * (double)H5Tget_size(type);
  return bytes > 0 && bytes <= LARGEST_READ ? calloc(1, (size_t)bytes) : NULL;
}

static int read_attribute(Id object, const char* name, const int* info, void* context) {
  (void)info, (void)context;
  step();
  const Id attribute = H5Aopen(object, name, DEFAULT);
  const Id type = in_memory(H5Aget_type(attribute)), space = H5Aget_space(attribute);
  void* values = buffer_for(type, space);
  if (values && H5Aread(attribute, type, values) >= 0 && lies_in_heap(type))
    H5Dvlen_reclaim(type, space, DEFAULT, values);
  free(values);
  release(space), release(type), release(attribute);
  return !afford(STRING_BYTES) && --objects_left < 0;
}

typedef struct {
  Id id, type, space;
  int rank;
  Size shape[MOST_AXES], chunk[MOST_AXES];
  double chunk_bytes;  // 0 unless it is chunked.
  bool filtered, in_heap;
} Dataset;

// False if that failed, or was too dear.
static bool read_block(const Dataset* d, const Size* start, const Size* count) {
  step();
  block_bytes = 0;
  double items = 1, chunks = 1;
  for (int i = 0; i < d->rank; ++i) {
    items *= (double)count[i];
    if (d->chunk_bytes) chunks *= (double)((count[i] - 1) / d->chunk[i] + 1);
  }
  if (d->filtered && d->chunk_bytes > LARGEST_READ) return false;
  if (!afford(d->in_heap * items * STRING_BYTES + d->filtered * chunks * d->chunk_bytes)) return false;
  if (d->rank && H5Sselect_hyperslab(d->space, SET, start, NULL, count, NULL) < 0) return false;
  const Id block = H5Screate_simple(d->rank, count, NULL);
  void* values = buffer_for(d->type, block);
  const bool done = values && H5Dread(d->id, d->type, block, d->space, reading, values) >= 0;
  free(values);
  release(block);
  return done;
}

// The first values; or all, if they lie in heaps, each of which can be damaged.
static void read_values(const Dataset* d) {
  Size start[MOST_AXES] = {0}, count[MOST_AXES] = {1}, room = SAMPLE_BYTES / H5Tget_size(d->type);
  for (int i = d->rank; i-- > 0; room /= count[i]) count[i] = d->shape[i] < room ? d->shape[i] : room + !room;
  for (Size bytes = SAMPLE_BYTES; read_block(d, start, count) && d->in_heap && d->rank;) {
    start[0] += count[0];
    // Each read inflates its chunks anew.
    if (d->filtered && count[0] < d->chunk[0] && bytes < LARGEST_READ) count[0] *= 2, bytes *= 2;
    if (start[0] >= d->shape[0] || (double)start[0] > file_bytes) break;
    if (count[0] > d->shape[0] - start[0]) count[0] = d->shape[0] - start[0];
  }
}

static void read_layout(Dataset* d, Id settings) {
  const int layout = H5Pget_layout(settings);
  if (layout == VIRTUAL || H5Pget_external_count(settings) > 0) return;  // They would open other files.
  d->type = in_memory(H5Dget_type(d->id)), d->space = H5Dget_space(d->id);
  d->rank = H5Sget_simple_extent_ndims(d->space);
  if (d->rank < 0 || d->rank > MOST_AXES || !H5Tget_size(d->type)) return;
  H5Sget_simple_extent_dims(d->space, d->shape, NULL);
  bool empty = H5Sget_simple_extent_npoints(d->space) <= 0;
  double chunks = 0;
  if (layout == CHUNKED) {
    // HDF5 takes each of these for granted, and then runs over its buffers or in circles.
    if (H5Pget_chunk(settings, MOST_AXES, d->chunk) != d->rank) end_with("crash");
    chunks = 1, d->chunk_bytes = (double)H5Tget_size(d->type);
    for (int i = 0; i < d->rank; ++i) {
      if (!d->chunk[i]) end_with("crash");
      d->chunk_bytes *= (double)d->chunk[i];
      chunks *= (double)(d->shape[i] / d->chunk[i] + 1);
    }
    d->filtered = H5Pget_nfilters(settings) > 0;
  }
  if (afford(chunks * CHUNK_ENTRY_BYTES)) {
    H5Dget_storage_size(d->id);
    H5Oget_info2(d->id, &(ObjectInfo){0}, ALL_INFO);
  }
  for (int i = 0; i < d->rank; ++i) empty |= !d->shape[i];
  d->in_heap = lies_in_heap(d->type);
  if (!empty) read_values(d);
}

static void read_dataset(Id id) {
  Dataset dataset = {.id = id, .type = -1, .space = -1};
  const Id settings = H5Dget_create_plist(id);
  read_layout(&dataset, settings);
  release(dataset.space), release(dataset.type), release(settings);
}

static Object* new_object(const char* parent, const char* name) {
  const size_t size = strlen(parent) + strlen(name) + 2;
  Object* object = calloc(1, sizeof(Object) + size);
  if (!object) _exit(0);
  snprintf(object->path, size, "%s/%s", strcmp(parent, "/") ? parent : "", name);
  return object;
}

static int note_link(Id group, const char* name, const int* kind, void* context) {
  (void)group;
  step();
  if (--objects_left < 0) return 1;
  if (*kind == HARD_LINK || (*kind == EXTERNAL_LINK && follow_links)) {
    const Object* parent = context;
    last = last->next = new_object(parent->path, name);
    last->depth = parent->depth + 1, last->external = *kind == EXTERNAL_LINK;
  }
  return 0;
}

static int compare(const void* one, const void* other) {
  const Object *a = one, *b = other;
  if (a->file != b->file) return a->file < b->file ? -1 : 1;
  return (a->address > b->address) - (a->address < b->address);
}

static bool lies_below(const Object* object, const Object* group) {
  const size_t length = group->depth ? strlen(group->path) : 0;
  return !strncmp(object->path, group->path, length) && object->path[length] == '/';
}

// The limits go by the largest file so far.
static void allow_for_file_of(Id object) {
  const Id file = H5Iget_file_id(object);
  Size size = 0;
  if (H5Fget_filesize(file, &size) >= 0 && (double)size > file_bytes)
    step_bytes += COPIES * ((double)size - file_bytes), file_bytes = (double)size;
  release(file);
}

static void visit(Id file, Object* object) {
  static void* seen;
  place = object->path, followed_link |= object->external;
  step();
  const Id id = H5Oopen(file, object->path, DEFAULT);
  ObjectInfo info;
  if (H5Oget_info2(id, &info, BASIC_INFO) < 0) {
    release(id);
    return;
  }
  if (object->external) allow_for_file_of(id);
  object->file = info.file, object->address = info.address;
  Object** first = tsearch(object, &seen, compare);
  if (first && *first == object) {
    H5Aiterate2(id, BY_NAME, STORED_ORDER, NULL, read_attribute, NULL);
    if (info.kind == NAMED_TYPE) check_type(id);
    if (info.kind == DATASET) read_dataset(id);
    if (info.kind == GROUP && object->depth <= deepest &&
        H5Literate(id, BY_NAME, STORED_ORDER, NULL, note_link, object) <= 0) {
      H5Gget_info(id, &info);
      H5Oget_info2(id, &info, ALL_INFO);
    }
    if (object->external) return;  // A linked file keeps its number only while it is open.
  } else if (first && info.links < 2 && !followed_link && lies_below(object, *first)) {
    end_with("hang");  // When HDF5 visits all objects, it remembers only those that declare several links.
  }
  release(id);
}

int main(int count, char** arguments) {
  if (count != 9 || !load_hdf5(arguments[1])) return 2;
  struct stat status;
  if (stat(arguments[2], &status) || !S_ISREG(status.st_mode)) return 2;
  file_bytes = (double)status.st_size;
  objects_left = atof(arguments[3]), bytes_left = atof(arguments[4]);
  deepest = atoi(arguments[5]), follow_links = atoi(arguments[6]);
  start_watching(atof(arguments[7]), atof(arguments[8]) + COPIES * file_bytes);

  // A chunk that fits in the cache is read whole, even for its first values.
  const Id access = H5Pcreate(*file_access_class);
  if (isfinite(bytes_left)) H5Pset_cache(access, 0, 521, QUICK_CACHE_BYTES, 0.75);
  H5Pset_vlen_mem_manager(reading = H5Pcreate(*transfer_class), room_for_item, NULL, keep_room, NULL);

  const Id file = H5Fopen(arguments[2], READ_ONLY, access);
  if (file >= 0) {
    for (Object* object = last = new_object("", ""); object; object = object->next) visit(file, object);
    place = "/";
    step();
    H5Fclose(file);
  }
  end_with("sound");
}
