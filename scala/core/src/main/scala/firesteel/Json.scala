package firesteel

import scala.reflect.ClassTag
import com.fasterxml.jackson.module.scala.DefaultScalaModule
import com.fasterxml.jackson.core.JsonParser
import com.fasterxml.jackson.databind.node.{ArrayNode, ObjectNode}
import com.fasterxml.jackson.databind.{DeserializationFeature, JsonNode, ObjectMapper, PropertyNamingStrategies}

import scala.collection.JavaConverters._

/** JSON trees and case classes, with the Jackson that Spark brings. */
private[firesteel] object Json {
  val mapper: ObjectMapper = new ObjectMapper()
    .registerModule(DefaultScalaModule)
    .setPropertyNamingStrategy(PropertyNamingStrategies.SNAKE_CASE)
    .enable(JsonParser.Feature.STRICT_DUPLICATE_DETECTION)
    .enable(DeserializationFeature.FAIL_ON_MISSING_CREATOR_PROPERTIES)
    .enable(DeserializationFeature.ACCEPT_SINGLE_VALUE_AS_ARRAY)
    .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES)

  /** A case class, each of whose fields must be there. */
  def as[T](node: JsonNode)(implicit kind: ClassTag[T]): T =
    mapper.treeToValue(node, kind.runtimeClass.asInstanceOf[Class[T]])

  /** A case class from a stored object, which may lack fields: those are taken from `defaults`. */
  def over[T: ClassTag](defaults: T, stored: JsonNode): T = as[T](obj(fields(of(defaults)) ++ fields(stored): _*))

  def parse(text: String): JsonNode = mapper.readTree(text)

  def pretty(node: JsonNode): String = mapper.writerWithDefaultPrettyPrinter().writeValueAsString(node) + "\n"

  def obj(fields: (String, Any)*): ObjectNode = {
    val node = mapper.createObjectNode()
    fields.foreach { case (name, value) => node.replace(name, of(value)) }
    node
  }

  def array(items: Iterable[Any]): ArrayNode = mapper.createArrayNode().addAll(items.toVector.map(of).asJava)

  /** A tree from numbers, text, truth values, options, pairs, collections, case classes and other trees. */
  def of(value: Any): JsonNode = value match {
    case node: JsonNode => node
    case other => Option(mapper.valueToTree[JsonNode](other)).getOrElse(mapper.nullNode())
  }

  def items(node: JsonNode): Seq[JsonNode] = node.elements().asScala.toVector

  def fields(node: JsonNode): Seq[(String, JsonNode)] = node.fieldNames().asScala.map(n => n -> node.get(n)).toVector

  def strings(node: JsonNode): Seq[String] = items(node).map(_.asText())

  /** Nothing for a missing or null node. */
  def option(node: JsonNode): Option[JsonNode] = Option(node).filterNot(n => n.isMissingNode || n.isNull)
}
