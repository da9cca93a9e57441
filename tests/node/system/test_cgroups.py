"""Limits, read from made-up copies of the kernel's files."""

from treeswarm.node.system import cgroups, host


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return folder


def test_version_2_takes_the_limits_of_every_group_above(tmp_path):
    files = {
        "cgroup": "0::/lab/job",
        "mountinfo": f"30 24 0:26 / {tmp_path}/c\\040g rw shared:4 - cgroup2 cgroup2 rw",
        "c g/cgroup.controllers": "cpu memory",
        "c g/lab/cpu.max": "150000 100000",
        "c g/lab/memory.max": 1000,
        "c g/lab/memory.current": 900,
        "c g/lab/memory.stat": "anon 600\ninactive_file 200\nactive_file 100",
        "c g/lab/job/cpu.max": "max 100000",
        "c g/lab/job/memory.max": "max",
    }
    proc = write(tmp_path, files)
    assert cgroups.cpu_quota(proc) == 1.5
    assert list(cgroups.memory_limits(proc)) == [(1000, 400)]
    assert not cgroups.is_in_cpu_group(proc)
    assert cgroups.is_in_cpu_group(write(tmp_path, {"c g/lab/cpu.weight": 100}))


def test_version_1_is_found_where_a_container_has_mounted_it(tmp_path):
    files = {
        "cgroup": "4:memory:/box\n3:cpuset:/\n2:cpu,cpuacct:/box/job\n0::/",
        "mountinfo": f"1 0 0:1 / {tmp_path}/set rw - cgroup cgroup rw,cpuset\n"
        f"2 0 0:2 /box {tmp_path}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
        f"3 0 0:3 /box {tmp_path}/memory rw - cgroup cgroup rw,memory",
        "cpu/cpu.cfs_quota_us": 150000,
        "cpu/cpu.cfs_period_us": 50000,
        "cpu/job/cpu.cfs_quota_us": -1,
        "cpu/job/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 1000,
        "memory/memory.usage_in_bytes": 900,
        "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 50",
    }
    proc = write(tmp_path, files)
    assert cgroups.cpu_quota(proc) == 3
    assert list(cgroups.memory_limits(proc)) == [(1000, 150)]
    assert cgroups.is_in_cpu_group(proc)


def test_a_system_without_cgroups_has_no_limits(tmp_path):
    assert cgroups.cpu_quota(tmp_path) is None
    assert not list(cgroups.memory_limits(tmp_path))
    assert not cgroups.is_in_cpu_group(tmp_path)


def test_a_mouse_s_battery_is_not_the_machine_s(tmp_path):
    mouse = {"hidpp_0/type": "Battery", "hidpp_0/uevent": "POWER_SUPPLY_SCOPE=Device"}
    assert not host.has_own_battery(write(tmp_path, mouse | {"AC/type": "Mains", "AC/uevent": ""}))
    assert host.has_own_battery(write(tmp_path, {"BAT0/type": "Battery", "BAT0/uevent": ""}))
