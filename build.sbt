// Scala 2.12 builds for Spark 3.5, and Scala 2.13 for Spark 4.
val scala212 = "2.12.18"
val scala213 = "2.13.16"
val sparkVersion = Def.setting(if (scalaBinaryVersion.value == "2.12") "3.5.10" else "4.0.5")

ThisBuild / organization := "firesteel"
ThisBuild / version := "0.1.0"
ThisBuild / scalaVersion := scala212
ThisBuild / crossScalaVersions := Seq(scala212, scala213)

// Each forked suite starts a Spark that wants every core.
Global / concurrentRestrictions += Tags.limit(Tags.ForkedTestGroup, 1)

// What spark-submit adds on Java 9 and later.
val openedPackages = Seq(
  "java.lang",
  "java.lang.invoke",
  "java.lang.reflect",
  "java.io",
  "java.net",
  "java.nio",
  "java.util",
  "java.util.concurrent",
  "java.util.concurrent.atomic",
  "jdk.internal.ref",
  "sun.nio.ch",
  "sun.nio.cs",
  "sun.security.action",
  "sun.util.calendar"
).map(name => s"--add-opens=java.base/$name=ALL-UNNAMED")

val common = Seq(
  scalacOptions ++= Seq("-deprecation", "-feature", "-unchecked", "-Xlint", "-Xfatal-warnings"),
  scalacOptions ++= Seq("-release", if (scalaBinaryVersion.value == "2.12") "8" else "17"),
  // 2.13 deprecates JavaConverters, and 2.12 has nothing else.
  scalacOptions += "-Wconf:cat=deprecation&msg=scala.jdk.CollectionConverters:s",
  // Spark 4's commons-compress deprecates the constructors of ZipFile, and Spark 3.5's has nothing else.
  scalacOptions += "-Wconf:cat=deprecation&msg=constructor ZipFile:s",
  javacOptions ++= Seq("--release", "8"),
  libraryDependencies ++= Seq(
    "org.apache.spark" %% "spark-mllib" % sparkVersion.value % Provided,
    "org.scalatest" %% "scalatest" % "3.2.19" % Test,
    "org.scalatestplus" %% "scalacheck-1-18" % "3.2.19.0" % Test
  ),
  Test / fork := true,
  Test / baseDirectory := (ThisBuild / baseDirectory).value,
  Test / envVars += "SPARK_LOCAL_IP" -> "127.0.0.1",
  Test / javaOptions ++= openedPackages ++ Seq(
    "-XX:+IgnoreUnrecognizedVMOptions",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:ReservedCodeCacheSize=256m",
    "-XX:MetaspaceSize=256m",
    "-Xmx2g",
    "-Dfile.encoding=UTF-8",
    "-Dio.netty.tryReflectionSetAccessible=true"
  ),
  Test / testOptions += Tests.Argument(TestFrameworks.ScalaTest, "-oD")
)

val withTests = "compile->compile;test->test"

lazy val core = project
  .in(file("scala/core"))
  .settings(
    common,
    // The reader of workbooks, with what it needs beyond Spark's jars.
    libraryDependencies ++= Seq(
      "org.dhatim" % "fastexcel-reader" % "0.20.2",
      "com.fasterxml" % "aalto-xml" % "1.3.3",
      "org.codehaus.woodstox" % "stax2-api" % "4.2.2"
    ).map(_.exclude("*", "*")),
    libraryDependencies += "org.dhatim" % "fastexcel" % "0.20.2" % Test,
    libraryDependencies += "org.apache.derby" % "derby" % "10.14.2.0" % Test,
    Compile / resourceGenerators += Def.task {
      val (root, resources) = ((ThisBuild / baseDirectory).value, (Compile / resourceManaged).value)
      val fontLicence = resources / "META-INF" / "FIRESTEEL-FONTS.md"
      IO.copyFile(root / "rust" / "report" / "FONTS.md", fontLicence)
      Seq(NativeBuild.resource(root, resources, streams.value.log), fontLicence)
    }.taskValue
  )

lazy val monitor = project.in(file("scala/monitor")).dependsOn(core % withTests).settings(common)

lazy val text = project.in(file("scala/text")).dependsOn(core % withTests).settings(common)

lazy val app = project
  .in(file("scala/app"))
  .dependsOn(core % withTests, monitor, text)
  .settings(
    common,
    assembly / mainClass := Some("firesteel.app.Main"),
    assembly / assemblyOutputPath :=
      (ThisBuild / baseDirectory).value / "target" / "jars" / s"scala-${scalaBinaryVersion.value}" / "firesteel.jar",
    assembly / assemblyMergeStrategy := {
      // The jar must not become the XML parser of everything else in Spark's JVM.
      case PathList("META-INF", "services", name) if name.contains("xml") || name.contains("stax") =>
        MergeStrategy.discard
      case name if name.endsWith("module-info.class") => MergeStrategy.discard
      case other => (assembly / assemblyMergeStrategy).value(other)
    },
    assembly / assemblyOption ~= (_.withIncludeScala(false))
  )

lazy val root = project.in(file(".")).aggregate(core, monitor, text, app).settings(assembly / aggregate := false)
