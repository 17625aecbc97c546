<?xml version="1.0"?>
<package format="3">
  <name>ucenter_interfaces</name>
  <version>0.1.0</version>
  <description>The batch planning service of ucenter_ros.</description>
  <maintainer email="maintainers@ucenter-ros.invalid">The ucenter_ros project</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
