# The vector kernels: one source, compiled once for each instruction-set level.
core_dir = meson.current_source_dir()
core_include = include_directories('.')

# The rules of each operation are written from one table.
generate = [py, files('generate.py', '../betapoint/compiler/operations.py'), '@OUTPUT@']
operations_header = custom_target(output: 'operations.h', command: generate)

levels = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  levels += {
    'avx2': ['-mavx2', '-mfma', '-mpopcnt'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma', '-mpopcnt'],
  }
endif

vector_libraries = []
foreach level, flags : levels
  vector_libraries += static_library(
    level, 'vector/level.c', operations_header,
    c_args: flags + ['-DBP_LEVEL=' + level],
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
endforeach
