# Cython finds a .pxd by its package path, so the sources in src/_core are copied to this folder
# of the build tree and compiled from there.
modules = [
  'cpu',
  'normal',
  'tape',
  'schedule',
  'program',
  'evaluator',
  'native',
  'calling',
  'marginal',
  'transform',
  'points',
  'moments',
  'tally',
  'records',

  'newton',
  'implicit',

  'pearson',
  'pearson_front',
  'pearson_beta',
  'pearson_iv',
  'pearson_moments',

  'grid',
  'quadratic',

  'interval',
  'branch',

  'margin',
  'search',
  'batch',
  'multinormal',
  'probe',
  'mixture',
  'subset',
  'lines',

  'kriging',
]

checked = get_option('checked').to_string('True', 'False')
cython = [
  py, '-m', 'cython', '-3', '-I', meson.project_build_root() / 'src',
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checked),
  '-X', 'wraparound=False,cdivision=True,cpow=True,auto_pickle=False',
]
numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
extension = {
  'c_args': ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION'],
  'dependencies': [py.dependency(), cc.find_library('m', required: false)],
  'include_directories': core_include,
  'override_options': ['optimization=' + get_option('checked').to_string('0', '2')],
  'subdir': 'betapoint/_core',
  'install': true,
}

# Memoryview support is compiled once, here, instead of once in each module.
py.extension_module(
  '_cyutility',
  custom_target(output: '_cyutility.c', command: [cython, '--generate-shared=@OUTPUT@']),
  kwargs: extension,
)

configure_file(input: '__init__.py', output: '__init__.py', copy: true)
foreach name : modules + ['special']
  if fs.exists(core_dir / name + '.pxd')
    configure_file(input: core_dir / name + '.pxd', output: name + '.pxd', copy: true)
  endif
endforeach

configure_file(input: core_dir / 'outward.pxi', output: 'outward.pxi', copy: true)
rules = custom_target(
  output: ['operations.pxd', 'scalar_rules.pxi', 'interval_rules.pxi'], command: generate,
)
interpreters = ['tape', 'schedule', 'program', 'newton', 'grid', 'interval', 'branch']

foreach name : modules
  source = custom_target(
    input: fs.copyfile(core_dir / name + '.pyx'),
    output: name + '.c',
    depfile: name + '.c.dep',
    depends: name in interpreters ? rules : [],
    command: [
      cython, '--shared=betapoint._core._cyutility', '--module-name=betapoint._core.' + name,
      '--depfile', '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  py.extension_module(
    name, source, name == 'schedule' ? operations_header : [],
    link_with: name == 'cpu' ? vector_libraries : [], kwargs: extension,
  )
endforeach
